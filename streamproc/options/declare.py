"""How an option is declared."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any

from streamproc.errors import InputError


@dataclass(frozen=True)
class Flag:
    """An option on the command line.

    `reads` turns its word into a value: bool for a switch, or a tuple of the allowed words.
    """

    help: str
    metavar: str | None = None
    reads: Callable[[str], Any] | tuple[str, ...] = str
    name: str | None = None  # if it is not the option's own
    repeatable: bool = False
    shows_default: bool = False


def option(default: Any = MISSING, *described: Any, **more: Any) -> Any:
    """A dataclass field with this default. The other arguments are those of its `Flag`."""
    return field(default=default, metadata={"flag": Flag(*described, **more)})


def flags(declared: type) -> Iterable[tuple[Field[Any], Flag]]:
    return ((each, each.metadata["flag"]) for each in fields(declared) if "flag" in each.metadata)


def values_of(declared: type, holder: object) -> dict[str, Any]:
    """The options of one class, out of an object that may have more."""
    return {each.name: getattr(holder, each.name) for each in fields(declared)}


def number_or_word(word: str) -> int | float | str:
    """A number, such as 1e6, or else the word as it is, for the library to check."""
    for kind in int, float:
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} must be numbers with commas between, not {text!r}") from None


def column_list(name: str, given: Any, least: int, most: int) -> list[Any]:
    """Columns, from a list or from one text with commas between."""
    columns = [part.strip() for part in given.split(",")] if isinstance(given, str) else given
    if not (isinstance(columns, list | tuple) and least <= len(columns) <= most):
        raise InputError(f"{name} must name {least} to {most} columns, not {given!r:.60}")
    return list(columns)
