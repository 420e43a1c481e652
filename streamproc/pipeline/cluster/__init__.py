"""Running a stage on Dask: `layout` cuts the record, `tasks` run on workers, `run` joins them."""
