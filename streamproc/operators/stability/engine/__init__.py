"""How a plan is run. What its nodes compute is defined in `nodes`.

| File | Job |
| --- | --- |
| `records`, `layout` | A node as compiled code sees it, and the plan as an array of those |
| `rings` | Where a node's recent outputs are kept |
| `filters`, `long_sums`, `sums` | The formula of each kind of node |
| `windows` | Those of the total family, Theo1 and pdev; compiled only when they are asked for |
| `parts` | The sums over parts of the record |
| `sampling` | Which terms a `sampled` node uses |
| `schedule`, `gaps` | Which node runs when, and stepping over missing samples |
| `fusion`, `prefetch` | Two nodes in one pass, and fetching memory ahead of its use |
| `intake`, `screen` | The ways in for samples, with outliers and interpolation |
| `readout`, `current` | Which sums make each row, and reading a deviation from them |
| `state`, `network` | The compiled state, and its owner in Python |

Only `intake` (which takes the first frequency), `screen` and `sampling` decide anything that shows
in a result. `jit.stay_apart()` keeps a function from being inlined, to save time in compiling.

An output depends only on its inputs and its index, and a sum's lane only on the term's index. So
neither chunking nor the moment of asking for a result shows.
"""
