"""The container of state files and checkpoints: JSON and raw arrays in an uncompressed zip.

It holds data only. `state.json` has the keys `format`, `version` and `content`; an array inside
`content` is written as `{"$array": [member, dtype, shape]}`. The zip's checksums reveal damage.
"""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.files import PathLike, replacing

STATE_FILE, CHECKPOINT = "state file", "checkpoint"
VERSIONS = {STATE_FILE: 2, CHECKPOINT: 3}
_DTYPES = ("<f8", "<i8", "<u8", "<c16", "|u1")


def write(path: PathLike, kind: str, content: dict[str, Any], passing: bool = False) -> None:
    """Replace `path` with an archive of plain values and NumPy arrays."""
    with replacing(path, passing=passing) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, data: Any) -> None:
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                member.write(data)

        def encode(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            name = str(len(archive.filelist))
            add(name, array.reshape(-1).view(np.uint8).data)
            return {"$array": [name, array.dtype.str, array.shape]}

        header = {"format": f"streamproc {kind}", "version": VERSIONS[kind], "content": content}
        add("state.json", json.dumps(header, default=encode).encode())


def read(path: PathLike, kind: str) -> tuple[int, dict[str, Any]]:
    """The format version and the content of an archive of this kind."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file, checking(f"{path} is damaged or is not a streamproc {kind}"):
        archive = zipfile.ZipFile(file)
        if any(member.compress_type != zipfile.ZIP_STORED for member in archive.filelist):
            raise ValueError("it is compressed")

        def decode(value: dict[str, Any]) -> Any:
            if "$array" not in value:
                return value
            name, dtype, shape = value["$array"]
            if dtype not in _DTYPES:
                raise ValueError(f"it holds an array of type {dtype!r}")
            return np.frombuffer(archive.read(name), dtype).reshape(shape)

        text = archive.read("state.json")
        header = json.loads(text)
        if header["format"] != f"streamproc {kind}":
            raise ValueError(f"it is a {header['format']}")
        if header["version"] <= VERSIONS[kind]:
            return header["version"], dict(json.loads(text, object_hook=decode)["content"])
    raise InputError(
        f"{path} has format version {header['version']}, and this streamproc reads up to "
        f"version {VERSIONS[kind]}; upgrade streamproc"
    )


@contextmanager
def checking(problem: str) -> Iterator[None]:
    """Report whatever goes wrong while stored data is taken apart as `problem`."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{problem}: {error.args[0]!s:.80} is missing") from None
    except (
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        OverflowError,
        EOFError,
        OSError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{problem}: {error}") from None


def array(content: dict[str, Any], name: str, dtype: type, most: int, least: int = 0) -> Any:
    """A stored one-dimensional array, after a check of its type and length."""
    value = content[name]
    if not isinstance(value, np.ndarray) or value.dtype != dtype or value.ndim != 1:
        raise InputError(f"{name} is not an array of {np.dtype(dtype)}")
    if not least <= len(value) <= most:
        raise InputError(f"{name} has {len(value):,} values, which does not fit the settings")
    return value


def exact(content: dict[str, Any], name: str, like: Any) -> Any:
    """A stored array with the type and length of `like`."""
    return array(content, name, like.dtype.type, like.size, like.size)
