"""`RollingStability`: stability tables at regular times, over all the past or its recent part.

| File | Job |
| --- | --- |
| `operator` | The class |
| `state` | The compiled state, with `push` and `deviation` |
| `running`, `sliding` | The moments of the terms in a span, with work that does not grow with it |
| `replay` | The same from a `Stability`, for what cannot slide |
| `shapes`, `fitting`, `model` | The noise model: its possible parts, a fit, and the choice |
| `rows`, `tables` | A table's numbers, and its Arrow form |
"""

from streamproc.operators.stability.rolling.operator import ChannelRolling, RollingStability

__all__ = ["ChannelRolling", "RollingStability"]
