"""Finding the columns of latitude and longitude, and those that go with them."""

import re

from streamproc import units
from streamproc.arrays import is_numeric
from streamproc.errors import InputError
from streamproc.io.blocks import Place
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.time_names import words_of
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.notice import Notices
from streamproc.options.reading import ReadOptions

# A name is that of a coordinate if it has no other words than these. "lat_acc" has.
_FILLERS = re.compile(
    r"gps|gnss|deg(rees?)?|dd|pos(ition)?|fix|loc(ation)?|raw|field|wgs|nav|global|geo|baro|"
    r"msl|m|met(er|re)s|ft|feet|horizontal|h|\d*"
)
_LATITUDE, _LONGITUDE = "lat|latitude", "lon|long|lng|longitude"
_ALTITUDE = "(geo|baro)?(alt|altitude)|ele|elevation|height|hmsl"
_ACCURACY = "hdop|hacc|eph|accuracy"
_SIDES = ({"N"}, {"S"}), ({"E"}, {"W"}), ({"NORTH"}, {"SOUTH"}), ({"EAST"}, {"WEST"})


def _first_named(reader: Reader, names: list[str], pattern: str, unit: str = "") -> str | None:
    """The first column with such a name, and with no unit of another sort."""
    for name in names:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{3}|Lat|Lon|Alt)|(?<=[a-z])(?=\d)", " ", name)
        words = " ".join(word for word in words_of(spaced) if not _FILLERS.fullmatch(word))
        stated = reader.units.get(name, "")
        is_other = unit and stated and units.parse(stated) and not units.ratio(stated, unit)
        if re.fullmatch(pattern, words) and not is_other:
            return name
    return None


def decide_place(
    reader: Reader, options: ReadOptions, channels: list[str]
) -> Decision[Place | None] | None:
    """None if nothing suggests a place."""
    if options.place == "none":
        return given("place", None)
    if options.reference is not None or options.kind == "events":
        if options.place is not None:
            raise InputError("--place does not work with --reference or --kind events")
        return None
    if options.place is not None:
        latitude, longitude, *others = options.place
        pair = reader.names.find(latitude), reader.names.find(longitude)
        if pair[0] == pair[1]:
            raise InputError(f"--place names {pair[0]!r} twice")
        place = Place(*pair, *(reader.names.find_if(name or None) for name in others))
        return Decision(
            "place", place, Basis.GIVEN, "as given", (), _notices_of_hemispheres(reader)
        )
    north = _first_named(reader, channels, _LATITUDE, "deg")
    east = _first_named(reader, channels, _LONGITUDE, "deg")
    if not (north and east):
        return None
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    filled = [name for name in numeric if name not in reader.empty_columns]
    altitude = _first_named(reader, channels, _ALTITUDE, "m")
    notices = _notices_of_hemispheres(reader)
    if altitude and options.scale not in (None, 1):
        text = f"--scale multiplies {altitude!r} too, so it is not taken for an altitude in metres"
        notices.add("columns-doubtful", text)
        altitude = None
    place = Place(north, east, altitude, _first_named(reader, filled, _ACCURACY))
    if reader.hints.channels:
        return Decision("place", place, Basis.STATED, "by its format", (), notices)
    words = "--place", place.plain
    return Decision("place", place, Basis.INFERRED, "by their names", words, notices)


def _notices_of_hemispheres(reader: Reader) -> Notices:
    notices = Notices()
    for name, cells in reader.examples.items():
        sides = {cell.strip().upper() for cell in cells} - {""}
        if any(negative <= sides <= negative | positive for positive, negative in _SIDES):
            notices.add(
                "columns-doubtful",
                f"column {name!r} seems to give the hemisphere, and is not read; south and west "
                "must be negative degrees, or the velocity and the heading come out mirrored",
            )
    return notices
