"""`smooth --long`: many objects that come and go, with a row for each object and time.

`pool.py` keeps their rows, `short.py` smooths many short tracks in one call, and `stage.py` decides
when. A long track gets an ordinary stage of its own.
"""
