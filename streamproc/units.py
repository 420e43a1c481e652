"""Units as files spell them, and their factors to SI."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_TURN = Decimal(2 * math.pi)
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "millisecond milliseconds millis",
    "us": "microsecond microseconds micros",
    "ns": "nanosecond nanoseconds nanos",
    "ps": "picosecond picoseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d days",
    "Hz": "hz hertz",
    "m": "meter meters metre metres",
    "rad": "radian radians",
    "deg": "° degree degrees",
    "cycle": "cycles cyc ui turn turns rev",
    "V": "volt volts",
}
_MEANT = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

# Each unit as a factor and the powers of SI units. Only the first group takes prefixes.
_PREFIXED: dict[str, tuple[Decimal, dict[str, int]]] = {
    **{name: (Decimal(1), {name: 1}) for name in ("s", "m", "Hz", "rad", "V", "T", "A", "Pa")},
    "g": (Decimal("9.80665"), {"m": 1, "s": -2}),
    "Gal": (Decimal("0.01"), {"m": 1, "s": -2}),
    "deg": (_TURN / 360, {"rad": 1}),
    "dps": (_TURN / 360, {"rad": 1, "s": -1}),
}
_PLAIN: dict[str, tuple[Decimal, dict[str, int]]] = {
    "min": (Decimal(60), {"s": 1}),
    "h": (Decimal(3600), {"s": 1}),
    "day": (Decimal(86400), {"s": 1}),
    "cycle": (_TURN, {"rad": 1}),
    "arcmin": (_TURN / 21_600, {"rad": 1}),
    "arcsec": (_TURN / 1_296_000, {"rad": 1}),
    "rpm": (_TURN / 60, {"rad": 1, "s": -1}),
    "ft": (Decimal("0.3048"), {"m": 1}),
    "ppm": (Decimal("1e-6"), {}),
    "ppb": (Decimal("1e-9"), {}),
    "ppt": (Decimal("1e-12"), {}),
    "%": (Decimal("0.01"), {}),
}
_FACTOR = re.compile(r"([^\W\d²]+|°|%)(?:\^?(-?[1-4])|(²))?")

# Units that have no factor here. Each may have a prefix, and a word any case and a plural.
_OTHER_SYMBOLS = (
    "s m g Hz V v A K C F H J N S T W G Pa Wb Sv Gy Bq eV Ah Wh VA Nm L l M Ω Å b B e R"
)
_OTHER_WORDS = """
    % %rh rh ‰ - a.u. au arb arbitrary unit none n/a raw adc adu lsb count cnt tick bit byte code dn
    sample sa frame pixel px step pulse index utc gps tai unix mjd jd local week wk month year yr
    db dbm dbc dbv dbfs dbhz dbuv celsius fahrenheit kelvin degc degf degk ohm amp ampere watt joule
    newton tesla gauss gs oe bar torr psi atm hpa mmhg mol lux lx cd inch in mil mile mi nmi knot kt
    kts kn mph kph kmh mps fps sps bpm rps lb lbf gram strain µε gon mas as psu sccm slpm percent
    vdc vac adc aac vpp vrms rms pk ppmv ppbv pptv sqrt rthz dec feet foot micron fraction ratio
"""
_ANY_WORD = "|".join(map(re.escape, _OTHER_WORDS.split()))
_OTHER = re.compile(
    rf"[afpnuµμmcdhkKMGT]?({'|'.join(_OTHER_SYMBOLS.split())})|[°º˚℃�][A-Za-z]?|"
    rf"(?i:([pnuµμmk]|nano|micro|milli|kilo)?({_ANY_WORD})s?)"
)
_LEVEL = re.compile(
    r"(?i)[pnuµμmk]?(v|volts?|v ?(dc|ac|pp|rms)|a ?dc|amps?|ohms?|ω|w|mol(/mol)?|bar|torr)|"
    r"pp[mbt]v|%rh|dbm|hpa|psi|([°º˚�]|deg(rees?)?)[ _]?[cfk]|℃|celsius|kelvin|(?-i:m?K|C)"
)


@dataclass(frozen=True)
class Unit:
    factor: Decimal  # what turns a value into SI
    si: str  # such as "m/s^2"; empty for a pure ratio


def _named(word: str) -> tuple[Decimal, dict[str, int]] | None:
    name = _MEANT.get(word.lower(), word)
    if found := _PREFIXED.get(name) or _PLAIN.get(name):
        return found
    base = _MEANT.get(name[1:].lower(), name[1:])
    if name[:1] in _PREFIXES and base in _PREFIXED and name != "mhz":  # milli or mega?
        factor, powers = _PREFIXED[base]
        return factor.scaleb(_PREFIXES[name[0]]), powers
    return None


@lru_cache(maxsize=1024)
def parse(text: str) -> Unit | None:
    """The unit, or None if it is not known.

    >>> parse("mm/s^2"), parse("ns/s").si
    (Unit(factor=Decimal('0.001'), si='m/s^2'), '')
    """
    factor, powers = Decimal(1), Counter[str]()
    for place, side in enumerate(text.strip("()[] ").split("/")):
        for word in re.split(r"[\s*·]+", side.strip("() ")):
            match = _FACTOR.fullmatch(word)
            found = match and _named(match[1])
            if not (match and found):
                return None
            power = int(match[2] or (2 if match[3] else 1)) * (-1 if place else 1)
            factor *= found[0] ** power
            powers.update({name: each * power for name, each in found[1].items()})

    def joined(sign: int) -> list[str]:
        chosen = {name: sign * power for name, power in powers.items() if sign * power > 0}
        return [name if power == 1 else f"{name}^{power}" for name, power in chosen.items()]

    above, below = "*".join(joined(1)), joined(-1)
    return Unit(factor, "/".join([above or "1", *below]) if below else above)


def ratio(unit: str, wanted: str) -> Decimal | None:
    """What turns values in one unit into another; None unless both measure the same thing."""
    first, second = parse(unit), parse(wanted)
    if first is None or second is None or first.si != second.si:
        return None
    return first.factor / second.factor


def could_be_unit(text: str) -> bool:
    """Whether text is made of units, even ones that cannot be converted.

    >>> [could_be_unit(text) for text in ("°C", "dBc/Hz", "m s-2", "x8005", "AB")]
    [True, True, True, False, False]
    """
    if " since " in text:  # as netCDF writes the unit of stamps
        text = text.partition(" since ")[0]
    words = [word for word in re.split(r"[\s*·/()√_,]+", text) if word]
    words = [
        word for word in words if not re.fullmatch(r"([\d.]+|x10)([\^eE]-?\d+)?", word)
    ]  # factors
    bare = (re.sub(r"(?<=\D)\^?\{?-?\d(\.5)?\}?$|[²³⁻¹]+$", "", word) for word in words)
    return all(parse(word) or _OTHER.fullmatch(word) for word in bare)


def is_level(text: str) -> bool:
    """Whether a unit is that of a voltage, a concentration, a temperature or the like.

    Such readings are averaged as a frequency is. A phase is a time, an angle or a length.
    """
    known = parse(text) if text else None
    return known.si in ("V", "A", "Pa", "T", "") if known else bool(_LEVEL.fullmatch(text))
