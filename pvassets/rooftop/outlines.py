"""Given building outlines, made fit for the steps that follow."""

from pvassets.schema import Column, Schema

OUTLINES = Schema(
    (
        Column("building_id", "str", "The building's identifier, unique in the project"),
        Column("footprint_m2", "float64", "The outline's area in plan"),
        Column("source", "str", "'given' in a file, or 'derived' from the building points"),
        Column("excluded", "str", "Why the building is to have no panels; empty if it may"),
    )
)
