"""Finding spikes, bursts, steps, jumps and stuck readings as the samples come.

The detector keeps the recent samples, and takes each anomaly out of them as it finds it. So one
anomaly does not hide the next, and the repaired record is a by-product.

| File | Job |
| --- | --- |
| `state` | The recent samples, and all that is known of the noise |
| `edits` | Reporting an anomaly, and taking it out |
| `stuck` | Readings that repeat for far too long |
| `bends` | The usual size of a bend, which is the change of frequency from sample to sample |
| `sudden` | Anomalies that show in single bends, or across a gap |
| `octaves` | Steps and jumps that show only in averages |
| `fitting` | The likeliest place and size of a step or a jump |
| `stepping` | The order in which all that is done |
| `detector` | The operator |

Every decision is made at a fixed count of samples, so chunking does not show.
"""

from streamproc.operators.anomalies.detector import AnomalyDetector, ChannelDetector

__all__ = ["AnomalyDetector", "ChannelDetector"]
