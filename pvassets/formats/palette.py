"""A kept palette of roof colours: the table that an export writes, or one typed by hand."""

from pvassets.schema import Column, Schema

TYPE_FIELDS = ("type", "roof_type", "kind", "class", "tipo")
COLOUR_FIELDS = ("colour", "color", "colour_name", "color_name", "name", "nombre")

_UNITS = {
    "red": ("", "red, of 255"),
    "green": ("", "green, of 255"),
    "blue": ("", "blue, of 255"),
    "hue": ("_deg", "hue, on a circle"),
    "saturation": ("", "saturation, from 0 to 1"),
    "value": ("", "HSV value, of 255"),
}
_STATISTICS = {"mean": "Mean", "std": "Standard deviation", "min": "Minimum", "max": "Maximum"}
CHANNELS = tuple(_UNITS)


def column(channel: str, statistic: str) -> str:
    """The name of a column of `PALETTE`."""
    return f"{channel}_{statistic}{_UNITS[channel][0]}"


PALETTE = Schema(
    (
        Column("type", "str", "The kind of roof. `obstacle` marks a colour that is never roof."),
        Column("colour", "str", "The colour's name."),
        Column("pixels", "int64", "The pixels sampled; 0 for a colour that was typed."),
        *(
            Column(column(channel, statistic), "float64", f"{word} of the {text}.")
            for channel, (_, text) in _UNITS.items()
            for statistic, word in _STATISTICS.items()
        ),
    )
)
