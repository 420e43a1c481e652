"""The options for finding and repairing anomalies."""

from dataclasses import dataclass
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.options.declare import option

TYPES = ("spike", "burst", "step", "jump", "stuck")


@dataclass(eq=False, repr=False, kw_only=True)
class AnomalyOptions:
    kind: str | None = option(
        None, "What the values are. Default: phase.", reads=("phase", "frequency", "events")
    )
    nominal: float | None = option(
        None, "The nominal frequency of readings in Hz.", "HZ", checks.Written
    )


@dataclass(eq=False, repr=False, kw_only=True)
class RepairOptions:
    repair: Any = option(
        False, f"Take out anomalies: all, or some of {', '.join(TYPES)}.", "[TYPES]"
    )


def repaired_types(repair: object) -> tuple[str, ...]:
    """From True, False, "all", or types in a list or with commas between."""
    if repair is None or isinstance(repair, bool) or repair == "all":
        return TYPES if repair else ()
    names = repair.split(",") if isinstance(repair, str) else repair
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"repair must be true, or some of {', '.join(TYPES)}")
    chosen = {checks.choice("a type to repair", str(name).strip(), TYPES) for name in names}
    return tuple(name for name in TYPES if name in chosen)
