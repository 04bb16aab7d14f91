"""One Dagster asset graph for the life of a solar installation."""

from pvassets.caches import provide_caches

__version__ = "0.1.0"

# Here, since a notebook, Dagster or a Dask worker may import any module first.
provide_caches()
