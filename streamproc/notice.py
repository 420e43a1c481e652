"""Notes and warnings as data. Each is told to the `streamproc` logger, and to whoever listens."""

import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from streamproc.errors import InputError
from streamproc.messages import log
from streamproc.notice_codes import CODES, NOTE, WARNING

METADATA_KEY = b"streamproc.notices"
_FIELDS = "code", "level", "text", "cure"
_MOST_KEPT = 100  # of one code


@dataclass(frozen=True, eq=False)
class Notice(Mapping[str, Any]):
    """A note or a warning. It can also be read as a dict of `code`, `level`, `text` and `cure`."""

    code: str
    text: str
    cure: str | None = None  # by default, the usual one for its code
    level: str = ""  # likewise

    def __post_init__(self) -> None:
        if not self.level:
            weight, usual_cure = CODES[self.code]
            object.__setattr__(self, "level", WARNING if weight == WARNING else NOTE)
            object.__setattr__(self, "cure", self.cure or usual_cure)

    def __getitem__(self, name: str) -> Any:
        return {field: getattr(self, field) for field in _FIELDS}[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_FIELDS)

    def __len__(self) -> int:
        return len(_FIELDS)

    def __hash__(self) -> int:
        return hash((self.code, self.text))

    @property
    def is_warning(self) -> bool:
        return self.level == WARNING

    @property
    def is_doubt(self) -> bool:
        """Whether it counts for --strict."""
        return self.is_warning or CODES.get(self.code, (NOTE,))[0] != NOTE

    def about(self, owner: str | None) -> "Notice":
        """With the name of the file or channel that it concerns in front."""
        return replace(self, text=f"{owner}: {self.text}") if owner else self

    def tell(self) -> None:
        """Say it, unless this run has said just the same, or expects it."""
        listeners = _listeners.get()
        if listeners and self in listeners[-1].notices:
            return
        for listener in listeners:
            listener.keep(self)
        if all(each.is_aloud and self.code not in each.allowed for each in listeners):
            level = logging.WARNING if self.is_warning else logging.INFO
            log.log(level, "%s", self.text, extra={"notice": self})


class Notices(list[Notice]):
    """Those that wait to be told."""

    def add(self, code: str, text: str) -> None:
        self.append(Notice(code, text))

    @property
    def warnings(self) -> list[Notice]:
        return [notice for notice in self if notice.is_warning]


def tell(code: str, text: str) -> None:
    Notice(code, text).tell()


def tell_all(notices: Iterable[Notice], owner: str | None = None) -> None:
    for notice in notices:
        notice.about(owner).tell()


def unused(option: str, circumstance: str) -> Notice:
    """An option without effect is no error, since programs that give it must keep running."""
    flag = option.strip("_").replace("_", "-")
    return Notice("unused-option", f"--{flag} has no effect {circumstance}")


def warn_unused(option: str, circumstance: str) -> None:
    unused(option, circumstance).tell()


class Listener:
    """Keeps the notices that are told while it is `listening`, on any thread that it starts."""

    def __init__(self, is_aloud: bool = True) -> None:
        self.notices: dict[Notice, None] = {}
        self.is_aloud, self.is_strict, self.allowed = is_aloud, False, frozenset[str]()
        self._counts = Counter[str]()

    def expect(self, is_strict: bool, allowed: Iterable[str] | None) -> None:
        self.is_strict, self.allowed = is_strict, frozenset(allowed or ())

    def keep(self, notice: Notice) -> None:
        if notice not in self.notices and self._counts[notice.code] < _MOST_KEPT:
            self._counts[notice.code] += 1
            self.notices[notice] = None

    @property
    def unexpected(self) -> list[Notice]:
        return [notice for notice in list(self.notices) if notice.code not in self.allowed]

    @property
    def strict_failure(self) -> str | None:
        """Why --strict fails, if it does."""
        codes = dict.fromkeys(notice.code for notice in self.unexpected if notice.is_doubt)
        if not (self.is_strict and codes):
            return None
        return f"--strict does not accept {', '.join(codes)}; --allow CODE accepts one"

    def raise_if_strict_fails(self) -> None:
        if failure := self.strict_failure:
            first = next(notice for notice in self.unexpected if notice.is_doubt)
            raise InputError(f"{failure}. The first was: {first.text}")

    @contextmanager
    def listening(self) -> Iterator["Listener"]:
        token = _listeners.set((*_listeners.get(), self))
        try:
            yield self
        finally:
            _listeners.reset(token)


_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


@contextmanager
def muffled() -> Iterator[dict[Notice, None]]:
    """Collect the notices that are told meanwhile, and let no one else hear them."""
    listener = Listener(is_aloud=False)
    token = _listeners.set((listener,))
    try:
        yield listener.notices
    finally:
        _listeners.reset(token)


def listeners() -> tuple[Listener, ...]:
    """Those that listen now, the outermost first."""
    return _listeners.get()


def as_metadata(listener: Listener | None = None) -> dict[bytes, bytes]:
    """The notices of the present run so far, for a schema.

    They are in the order of their codes and without those of progress, so that a run that was
    resumed writes the same bytes as one that was not.
    """
    listener = listener or next(reversed(listeners()), None)
    if listener is None:
        return {}
    order = {code: place for place, code in enumerate(CODES)}
    kept = [notice for notice in list(listener.notices) if notice.code != "progress"]
    kept.sort(key=lambda notice: order.get(notice.code, len(order)))
    return {METADATA_KEY: json.dumps(list(map(dict, kept))).encode()}


def notices(table: Any) -> list[Notice]:
    """The notices of the run that made an Arrow table, also one that was read back from a file.

    Each has a `code`, a `level` (note or warning), a `text`, and a `cure` or None.
    """
    try:
        stored = (getattr(table, "schema", table).metadata or {}).get(METADATA_KEY, b"[]")
    except AttributeError:
        raise InputError(f"notices takes an Arrow table, not a {type(table).__name__}") from None
    try:
        return [Notice(**{name: each[name] for name in _FIELDS}) for each in json.loads(stored)]
    except (ValueError, TypeError, KeyError):
        raise InputError("the notices in this table's metadata are damaged") from None
