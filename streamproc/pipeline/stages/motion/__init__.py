"""Speed and heading: `columns.py` has the arithmetic, and `stage.py` runs it on a stream."""
