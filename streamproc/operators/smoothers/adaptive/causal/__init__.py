"""The automatic smoother at the newest sample: a bank of Kalman filters, blended by their record.

`bank.py` has the members and the state, `filters.py` steps them, `weights.py` scores and blends
them, and `follow.py` decides which readings they are given.
"""
