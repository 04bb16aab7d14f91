"""Latitudes and longitudes as people type them."""

import re
import unicodedata
from typing import Literal

from pvassets.errors import SettingsError

_AXES = {
    "latitude": (90, "NS", "39.47, -33.9 or 39°28'12\"N"),
    "longitude": (180, "EW", "-0.34, 151.2 or 0°20'24\"W"),
}
_MARKS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`ʹʼ", "'")
    | dict.fromkeys("″”“ʺ", '"')
    | {",": "."}
)
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_SIDE = "north|south|east|west|[nsew]"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? ?(?P<sign>[+-])? ?(?P<degrees>{_NUMBER}(?:e-[0-9]+)?)"
    rf"(?:(?: ?(?:°|deg|d|:) ?| )(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?(?:'|min|(?P<lettered>m)|:) ?| )(?P<seconds>{_NUMBER})"
    # In 33d52m10s the s is seconds; in 33°52'10S it is south.
    rf"(?: ?(?:\"|''|sec)|(?(lettered)(?-i:s)|(?!)))?"
    rf"| ?(?:'|min|m))?| ?(?:°|deg|d))? ?(?P<after>{_SIDE})?",
    re.IGNORECASE,
)


def parse_angle(text: str, axis: Literal["latitude", "longitude"]) -> float:
    """Degrees north or east, from decimal degrees or from degrees, minutes and seconds."""
    limit, sides, examples = _AXES[axis]

    def fault(reason: str) -> SettingsError:
        return SettingsError(f"{axis} {text.strip() or 'left empty'} {reason}.")

    match = _ANGLE.fullmatch(
        " ".join(unicodedata.normalize("NFKC", text.translate(_MARKS)).split())
    )
    if match is None or (match["before"] and match["after"]):
        raise fault(f"is not an angle. Write it like {examples}")
    side = (match["before"] or match["after"] or "")[:1].upper()
    if side not in sides:
        raise fault(f"cannot be {side}. Give {sides[0]} or {sides[1]}, or swap the two angles")
    if side and match["sign"] and (match["sign"] == "-") != (side == sides[1]):
        raise fault(f"has a sign that contradicts its {side}. Give one of them")
    parts = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    numbers = [float(part) for part in parts]
    if any(number % 1 for number in numbers[:-1]):
        raise fault(f"has decimals before its last number. Give one angle, like {examples}")
    if any(number >= 60 for number in numbers[1:]):
        raise fault("has 60 or more minutes or seconds. Give fewer, or decimal degrees")
    degrees = sum(number / 60**place for place, number in enumerate(numbers))
    if degrees > limit:
        raise fault(f"is impossible. Give -{limit} to {limit} degrees")
    # The sign is the whole angle's, which matters where the degrees are 0.
    return -degrees if degrees and (match["sign"] == "-" or side == sides[1]) else degrees
