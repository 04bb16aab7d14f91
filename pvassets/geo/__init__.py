"""Grids, points and coordinate systems that all parts share."""
