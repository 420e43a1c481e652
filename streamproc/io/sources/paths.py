"""The names of inputs: paths, URIs and standard input."""

import re
from typing import Any

from streamproc.errors import InputError

STDIN = "-"


def is_uri(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", path) is not None


def file_system(uri: str) -> tuple[Any, str]:
    """The pyarrow file system of a URI, and the path within it."""
    from pyarrow import fs

    try:
        return fs.FileSystem.from_uri(uri)
    except (OSError, ValueError) as error:
        reason = str(error).replace(uri, display(uri))
        raise InputError(f"cannot open {display(uri)}: {reason}") from None


def display(path: str) -> str:
    """A path for messages, without the keys that a URI may hold."""
    if is_uri(path):
        return re.sub(r"(?<=://).*@", "", path.partition("?")[0])
    return "standard input" if path == STDIN else path


def natural_key(path: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))]


def is_beside_the_data(name: str) -> bool:
    """Whether a file in a folder or an archive is hidden, or is like `_SUCCESS` or a README."""
    return bool(re.search(r"(?i)(^|[/\\])([._]|readme|licen[cs]e)", name))
