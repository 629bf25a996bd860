"""Thin Prefect tasks: retries, caching, Dask fan-out and artifacts. The science is in `contrail_core`."""
