"""Running a stage on Dask.

`layout` cuts the record, `tasks` run on the `workers`, and `run` and `smoothing` join the results.
"""
