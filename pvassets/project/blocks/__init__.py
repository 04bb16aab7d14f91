"""The settings of [blocks]."""
