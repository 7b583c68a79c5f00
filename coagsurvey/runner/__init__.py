"""Runs the cases of a survey: in local processes, in shards, or on a Dask cluster."""
