"""What assets run on: the project, Dask, the product store and DuckDB."""
