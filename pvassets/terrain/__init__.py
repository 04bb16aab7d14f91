"""Point clouds to height models."""
