"""What every container provides, and the choice of a topic."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.formats.reader import NoRows, Reader
from streamproc.io.sources.streams import FileStream, Stopped
from streamproc.machine import import_extra
from streamproc.messages import listing
from streamproc.notice import Notices

LOADED_WHOLE = 2**30  # the most bytes that are given to a library that cannot stream


@dataclass(frozen=True)
class Topic:
    name: str
    rows: int
    rate: float | None = None  # rows a second
    fields: Sequence[str] = ()
    type: str = ""
    problem: str = ""  # why it cannot be read


class SeveralTopics(InputError):
    """The user has to choose."""


class Container:
    """One open file."""

    format: str
    file: FileStream  # a temporary copy lasts as long as this is held

    def __init__(self, name: str) -> None:
        self.name = name
        self.notices = Notices()

    def topics(self) -> list[Topic]:
        raise NotImplementedError

    def reader(self, wanted: str | None) -> Reader:
        """That of the wanted topic, or of the only one."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of all but the file itself."""

    def only_topic(self, topics: list[Topic]) -> str:
        usable = [topic.name for topic in topics if topic.rows and not topic.problem]
        if len(usable) > 1:
            raise SeveralTopics(
                f"{self.name} holds several topics; choose one with --topic: {listing(usable, 100)}"
            )
        if not usable:
            reasons = [f"{topic.name}: {topic.problem}" for topic in topics if topic.problem]
            reasons = [*reasons, *(each.text for each in self.notices)][:3]
            raise NoRows("; ".join([f"{self.name} holds no rows of numbers", *reasons]))
        return usable[0]

    def no_such_topic(self, wanted: str, names: list[str]) -> NoRows:
        """It is no fault in one part of a split recording."""
        return NoRows(
            f"{self.name} has no rows of the topic {wanted!r}{checks.suggestion(wanted, names)}; "
            + "; ".join(
                [
                    f"its topics are {listing(names, 100) or 'none'}",
                    *(n.text for n in self.notices[:3]),
                ]
            )
        )


def find_topic(wanted: str, names: Sequence[str]) -> str | None:
    """The name that is meant. Slashes at the ends, case and runs of spaces need not match."""

    def plain(name: str) -> str:
        return " ".join(name.strip("/").casefold().split())

    alike = [name for name in names if plain(name) == plain(wanted)]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def library(module: str, name: str, what: str) -> Any:
    package = module.partition(".")[0]
    return import_extra(module, "formats", f"{name} is {what}, which needs the package {package}")


def check_size(name: str, size: int, most: int = LOADED_WHOLE) -> None:
    if size > most:
        raise InputError(
            f"{name} takes {size / 2**20:,.0f} MiB, and its format can only be loaded whole; the "
            f"limit is {most / 2**20:,.0f} MiB. Parquet, HDF5 and CSV have none"
        )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """A library fails on a damaged file in many ways, and may quote the file's bytes."""
    try:
        yield
    except (InputError, Stopped, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a library in Rust raises no plain Exception
        reason = re.match(r"[\w ,.:()=-]*", str(error), re.ASCII)
        detail = reason[0][:100].removesuffix(" b").strip(" ,:(=") if reason else ""
        raise InputError(
            f"{name} is damaged or cut short{f' ({detail})' if len(detail) > 8 else ''}"
        ) from None
