"""Limits on the size and nesting of input files, far above what real ones reach.

A damaged header or a hostile file is refused at once, before it takes the machine's memory, disk
or time. docs/limits.md lists the values.
"""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from pvassets.errors import InputError

MAX_TEXT_BYTES = 512 * 2**20
"""A table, a settings file or any other text that is read whole."""
MAX_DEPTH = 100
"""Elements within elements, in XML or JSON."""
MAX_ZIP_MEMBERS = 100_000
MAX_UNPACKED_BYTES = 200 * 2**30
MAX_RATIO = 200
"""How many times larger than itself a packed file may become, once past ANY_RATIO_BYTES."""
ANY_RATIO_BYTES = 256 * 2**20

_UNPACK = "If you trust it, unpack it yourself and give what it holds."


def refuse(path: object, what: str, limit: str, remedy: str) -> NoReturn:
    """Raise "<path> <what>, and the limit is <limit>. <remedy>"."""
    raise InputError(f"{path} {what}, and the limit is {limit}. {remedy}") from None


def size_text(size_bytes: float) -> str:
    """Such as "512 MB" or "200 GB"."""
    if size_bytes >= 10 * 2**30:
        return f"{size_bytes / 2**30:,.0f} GB"
    return f"{size_bytes / 2**20:,.0f} MB"


def most_unpacked_bytes(packed_bytes: int) -> int:
    """What a packed file of this size may expand to."""
    return min(MAX_UNPACKED_BYTES, max(ANY_RATIO_BYTES, MAX_RATIO * packed_bytes))


@contextmanager
def checked_zip(
    path: Path, most_bytes: int = MAX_UNPACKED_BYTES, remedy: str = _UNPACK
) -> Iterator[zipfile.ZipFile]:
    """The open archive, unless it would expand out of proportion or beyond `most_bytes`.

    Use it as `with checked_zip(path) as archive`. A file that is no zip raises BadZipFile.
    """
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if len(members) > MAX_ZIP_MEMBERS:
            refuse(path, f"holds {len(members):,} files", f"{MAX_ZIP_MEMBERS:,}", remedy)
        # zipfile stops at the size that a member states, so the sum can be believed.
        size = sum(member.file_size for member in members)
        if size > (most := min(most_bytes, most_unpacked_bytes(Path(path).stat().st_size))):
            limit = f"{size_text(most)} for a file of its size"
            refuse(path, f"would expand to {size_text(size)}", limit, remedy)
        # But it unpacks these two without bound before it looks at that size.
        if any(m.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA) for m in members):
            raise InputError(f"{path} is packed with bzip2 or LZMA, not as a usual zip. {remedy}")
        yield archive
