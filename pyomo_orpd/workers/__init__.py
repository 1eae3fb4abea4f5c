"""Where many tasks are done side by side: local processes, an executor or a Dask cluster."""
