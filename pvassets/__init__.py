"""One Dagster asset graph for the life of a solar installation."""

__version__ = "0.1.0"
