"""The asset graph: thin steps over the pipelines' functions."""
