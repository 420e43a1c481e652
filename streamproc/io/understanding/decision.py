"""What was decided about an input, and on what grounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, TypeVar

from streamproc.notice import Notice

T = TypeVar("T")


class Basis(StrEnum):
    GIVEN = "given"  # by an option
    STATED = "stated"  # by the file
    INFERRED = "inferred"  # from its content
    ASSUMED = "assumed"  # for want of any sign


@dataclass(frozen=True)
class Decision(Generic[T]):
    """`options` are the command-line words that would give the same value.

    A value that is no plain data has a `plain` form for users. `notices` say what is in doubt.
    """

    subject: str
    value: T
    basis: Basis
    reason: str
    options: Sequence[str] = ()
    notices: Sequence[Notice] = ()

    @property
    def is_guess(self) -> bool:
        return self.basis in (Basis.INFERRED, Basis.ASSUMED)

    def as_data(self) -> dict[str, Any]:
        return {
            "subject": self.subject,
            "value": getattr(self.value, "plain", self.value),
            "basis": self.basis.value,
            "reason": self.reason,
            "options": list(self.options) if self.is_guess else [],
        }


def given(subject: str, value: T) -> Decision[T]:
    return Decision(subject, value, Basis.GIVEN, "as given")
