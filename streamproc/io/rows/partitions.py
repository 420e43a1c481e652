"""Folders that are named as Hive does, such as `sensor=a`, and what their keys mean."""

import re
from urllib.parse import unquote

from streamproc.io.sources.paths import display

_OF_TIME = re.compile(
    r"(?i)year|month|day|date|dt|ds|hour|minute|week|mjd|time|part(ition)?|chunk|batch"
)


def _is_of_time(key: str, value: str) -> bool:
    return bool(_OF_TIME.fullmatch(key) or re.match(r"(19|20)\d\d-?[01]\d", value))


def partition_of(path: str) -> dict[str, str]:
    """The keys and values of the folders on a path that are named as Hive does: `sensor=a`."""
    folders = re.split(r"[/\\]", display(path))[:-1]
    return {
        unquote(m[1]): unquote(m[2])
        for name in folders
        if (m := re.fullmatch(r"([^=]+)=(.*)", name))
    }


def varying_keys(paths: list[str]) -> list[str]:
    partitions = list(map(partition_of, paths))
    keys = [key for key in partitions[0] if all(key in each for each in partitions)]
    return [key for key in keys if len({each[key] for each in partitions}) > 1]


def label_keys(paths: list[str], keys: list[str]) -> list[str]:
    """A key marks labels unless its name or its values are those of a stretch of time."""
    return [key for key in keys if not _is_of_time(key, partition_of(paths[0])[key])]
