"""Writing a file so that it appears whole or not at all."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from streamproc.errors import InputError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike) -> Path:
    """The real place of an output file, once it is clear that a file can go there."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"cannot write {path}: permission denied")
    return target


def is_device(path: PathLike) -> bool:
    """Whether the path is a pipe or a device, which can be streamed but not replaced or re-read."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def remove_leftovers(path: PathLike) -> None:
    """Delete what killed runs left of this file. The caller must be its only writer."""
    target = Path(os.path.realpath(path))
    for leftover in target.parent.glob(f".{glob.escape(target.name[:100])}.{'?' * 8}.tmp"):
        leftover.unlink(missing_ok=True)


@contextmanager
def replacing(path: PathLike, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an exception.

    With `durable` it is on the disk before it takes that place.
    """
    if is_device(path):
        with open(path, "wb") as device:
            yield device
        return
    target = check_target(path)
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(scratch, "xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
