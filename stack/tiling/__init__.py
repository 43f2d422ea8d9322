"""Running tiles on threads or on a Dask cluster, and resuming a stopped run.

May import: storage.
"""
