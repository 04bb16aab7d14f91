"""Telling a full disk from other errors, whichever library met it."""

import errno
import shutil
from contextlib import suppress
from pathlib import Path

from pvassets.errors import DiskFullError

_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# SQLite, GDAL and Arrow give words and no code.
_WORDS = ("no space left on device", "disk is full", "disk quota exceeded", "file too large")
# Dagster's databases for one run. It prints a traceback for each event that it cannot store.
_LEAST_BYTES = 4 * 2**20


def disk_full(
    error: BaseException, folder: Path, option: str = "--products"
) -> DiskFullError | None:
    """The error for the user, if this one or its cause says that there is no room."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, DiskFullError):
            return cause
        if getattr(cause, "errno", None) in _CODES or any(w in str(cause).lower() for w in _WORDS):
            name = getattr(cause, "filename", None)
            if isinstance(name, str) and folder not in Path(name).parents:
                return _no_room(Path(name).parent)
            return _no_room(folder, option)
        cause = cause.__cause__ or cause.__context__
    return None


def require_room(folder: Path) -> None:
    with suppress(OSError):
        if (usage := shutil.disk_usage(folder)).total and usage.free < _LEAST_BYTES:
            raise _no_room(folder, "--products")


def _no_room(folder: Path, option: str = "") -> DiskFullError:
    other = f", or choose another folder with {option}" * bool(option)
    return DiskFullError(
        f"Cannot write in {folder} (no space left). What was finished is kept. "
        f"Free some space there and run again{other}."
    )
