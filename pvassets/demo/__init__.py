"""Generated inputs for the demo project."""
