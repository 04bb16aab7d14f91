"""Point clouds to classes and height models."""
