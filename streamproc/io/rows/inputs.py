"""From names, globs, folders and URIs to the inputs of one stream, in their natural order."""

import glob
import os
import re
from typing import Any

from streamproc.errors import InputError
from streamproc.io.formats.table import FORMATS
from streamproc.io.sources.origins import RemoteFile, origin_of
from streamproc.io.sources.paths import STDIN, display, file_system, is_beside_the_data, natural_key
from streamproc.messages import listing
from streamproc.notice import tell

_BAG_METADATA = "metadata.yaml"
_NOTES = 10  # how many times smaller than the recording they are, at least
_AFTER_THE_EXTENSION = (
    r"(\.\d+)?(\.(gz|bz2|zstd?|xz|zip))?$"  # of a log that is rotated or compressed
)


def names_files(inputs: Any) -> bool:
    """Whether `inputs` is a path or a list of them, and not data."""
    given = inputs if isinstance(inputs, list | tuple) else [inputs]
    return all(isinstance(item, str | os.PathLike) for item in given)


def expand(inputs: Any, keep_order: bool = False, rotating: bool = False) -> list[str]:
    """The files that make up one stream. The last may be absent if it is a `rotating` log."""
    given: Any = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    names = list(map(os.fspath, given))
    absent = rotating and origin_of(names[-1]).is_path and not glob.glob(names[-1], recursive=True)
    kept = [names.pop()] if absent else []
    paths = [path for name in names for path in sorted(_expand(name), key=natural_key)] + kept
    if not paths:
        raise InputError("no input was given")
    if STDIN in paths and len(paths) > 1:
        raise InputError("standard input (-) cannot be combined with other inputs")
    if len(paths) > 1 and any(origin_of(path).is_instrument for path in paths):
        raise InputError("an instrument cannot be combined with other inputs")
    places = [os.path.realpath(path) if origin_of(path).is_path else path for path in paths]
    if len(set(places)) < len(places):
        twice = next(
            path for path, place in zip(paths, places, strict=True) if places.count(place) > 1
        )
        raise InputError(f"{display(twice)} is given twice")
    ordered = paths if keep_order else sorted(paths, key=natural_key)
    if paths not in (ordered, sorted(paths)):  # the second is how a shell expands a glob
        tell(
            "file-order-changed",
            "the files are read in natural order, not as given; see --keep-order",
        )
    return ordered


def _expand(name: str) -> list[str]:
    if isinstance(origin := origin_of(name), RemoteFile):
        return _expand_uri(name)
    if not origin.is_path:
        return [name]
    if os.path.basename(name) == _BAG_METADATA and os.path.isfile(name):
        name = os.path.dirname(name) or os.curdir
    if os.path.isdir(name):
        inside = glob.glob("**", root_dir=name, recursive=True)
        paths = {path: os.path.join(name, path) for path in inside}
        sizes = {key: os.path.getsize(path) for key, path in paths.items() if os.path.isfile(path)}
        return [paths[key] for key in _data_files(name, sizes)]
    if os.path.exists(name):
        return [name]
    matches = [path for path in glob.glob(name, recursive=True) if os.path.isfile(path)]
    if not matches:
        raise InputError(
            f"{name}: no such file" + (", and no match" if glob.escape(name) != name else "")
        )
    return matches


def _expand_uri(uri: str) -> list[str]:
    from pyarrow import fs

    system, path = file_system(uri)
    try:
        kind = system.get_file_info(path).type
        if kind == fs.FileType.NotFound:
            raise InputError(f"{display(uri)}: no such file")
        if kind != fs.FileType.Directory:
            return [uri]
        found = system.get_file_info(fs.FileSelector(path, recursive=True))
    except OSError as error:
        raise InputError(f"cannot open {display(uri)}: {error}") from None
    from urllib.parse import quote

    base, mark, query = uri.partition("?")
    sizes = {info.path[len(path) :].lstrip("/"): info.size for info in found if info.is_file}
    return [f"{base.rstrip('/')}/{quote(name)}{mark}{query}" for name in _data_files(uri, sizes)]


def _data_files(folder: str, sizes: dict[str, int]) -> list[str]:
    """Those of a folder's files that are the recording, from the size of each.

    Plain files are, unless they are so small beside bags or containers that they must be notes.
    """
    visible = [name for name in sizes if not is_beside_the_data(name)]
    plain, bags, others = (_of_family(family, visible) for family in ("plain", "bag", "container"))
    bags = [name for name in bags if name.rpartition(".zst")[0] not in bags]  # both may be there
    larger = bags or others
    are_notes = _NOTES * sum(map(sizes.__getitem__, plain)) <= sum(map(sizes.__getitem__, larger))
    data = larger if are_notes or (bags and _BAG_METADATA in sizes) else plain
    if not data:
        raise InputError(f"the folder {display(folder)} holds no data files; name them with a glob")
    if (passed := sorted({*plain, *bags, *others} - set(data))) and not are_notes:
        tell(
            "content-unread",
            f"the folder {display(folder)} has files of several kinds, and {listing(passed)} "
            "are not read; a glob picks the ones that you mean",
        )
    return data


def _of_family(family: str, files: list[str]) -> list[str]:
    extensions = [
        name for each in FORMATS if each.family == family for name in each.extensions.split()
    ]
    pattern = rf"(?i)\.({'|'.join(map(re.escape, extensions))}){_AFTER_THE_EXTENSION}"
    return [name for name in files if re.search(pattern, name)]
