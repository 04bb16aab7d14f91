"""A user's own table of roof rectangles."""

from pvassets.schema import Column, Schema

PITCHED_ABOVE_DEG = 5.0
"""A steeper roof needs an azimuth, and its length runs along the eaves."""

RECTANGLE_TABLE = Schema(
    (
        Column("row", "int64", "The row in the file"),
        Column("building_id", "str", "The building; empty for a rectangle that stands alone"),
        Column("number", "float64", "The rectangle's number within its building, or NaN"),
        Column("length_m", "float64", "The side along the eaves, or east–west at an angle of 0"),
        Column("width_m", "float64", "The other side, measured in the roof's plane"),
        Column("angle_deg", "float64", "A flat roof's clockwise turn, seen from above, or NaN"),
        Column("slope_deg", "float64", "The roof's slope"),
        Column("azimuth_deg", "float64", "Where it faces, clockwise from true north, or NaN"),
        Column("x_m", "float64", "The centre's easting in the project's system, or NaN"),
        Column("y_m", "float64", "The centre's northing, or NaN"),
    )
)
