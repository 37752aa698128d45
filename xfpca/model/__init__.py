"""The estimates, each a sequence of passes over blocks: no xarray, and no dask of its own."""
