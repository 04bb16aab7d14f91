"""The file names of reports on chosen things, the same from a run and from `pvassets report`."""

import re
from collections.abc import Sequence

from pvassets.names import fits_a_file, marked, namesakes
from pvassets.resources.files import fingerprint


def selection_name(**chosen: Sequence[str]) -> str:
    """A file name for a selection; empty for none."""
    names = [f"{kind}-{name}" for kind, some in chosen.items() for name in some]
    if not names or (len(names) == 1 and _is_plain(names[0])):
        return "".join(names)
    return f"selection-{fingerprint(names)[:8]}"


def proposal_name(buildings: Sequence[str], listed: Sequence[str]) -> str:
    """As `selection_name`, but never the file of a `listed` id that differs only in case."""
    name = selection_name(building=buildings)
    return marked(name) if set(buildings) & namesakes([*buildings, *listed]) else name


def _is_plain(name: str) -> bool:
    return bool(re.fullmatch(r"[\w.-]{1,90}", name)) and fits_a_file(f"{name}-nearest")
