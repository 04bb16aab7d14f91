"""The file names of reports on chosen things, the same from a run and from `pvassets report`."""

import re
from collections.abc import Sequence

from pvassets.resources.files import fingerprint


def selection_name(**chosen: Sequence[str]) -> str:
    """A file name for a selection; empty for none."""
    names = [f"{kind}-{name}" for kind, some in chosen.items() for name in some]
    if not names or (len(names) == 1 and re.fullmatch(r"[\w.-]{1,90}", names[0])):
        return "".join(names)
    return f"selection-{fingerprint(names)[:8]}"
