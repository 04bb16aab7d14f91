"""What runs on a worker of a cluster that outlives the run. It imports no heavy library."""

import hashlib
import pickle
import socket
import sys
from collections import deque
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pvassets
from pvassets.errors import SettingsError

_runs_seen: deque[str] = deque(maxlen=64)


@cache
def code_version() -> str:
    """The version with a digest of the source, since installs from git share a version.

    It is kept, so a process that was not restarted after an upgrade still tells the old one.
    """
    package, digest = Path(pvassets.__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(path.read_bytes())
    return f"{pvassets.__version__}+{digest.hexdigest()[:8]}"


class Terms(NamedTuple):
    """What a run asks of each worker."""

    run: str
    code: str
    folders: tuple[str, ...]


def require(terms: Terms) -> None:
    """Refuse a run whose products would be made by other code, or land on another disk."""
    if code_version() != terms.code:
        raise SettingsError(
            f"A Dask worker on {socket.gethostname()} runs pvassets {code_version()}, and this "
            f"is {terms.code}. Install the same everywhere, and restart the workers."
        )
    for folder in terms.folders:
        if not Path(folder).is_dir():
            raise SettingsError(
                f"A Dask worker on {socket.gethostname()} does not see {folder}. "
                "Mount it at the same path on every worker."
            )


def run_call(terms: Terms, pickled: bytes) -> Any:
    """Checked for each task, since a worker may join at any time."""
    require(terms)
    if terms.run not in _runs_seen:
        _runs_seen.append(terms.run)
        _forget_products()
    return pickle.loads(pickled)()


def _forget_products() -> None:
    """The steps cache tables by their files' times, which a network disk may report late."""
    for name, module in list(sys.modules.items()):
        if name.startswith("pvassets.assets."):
            for value in list(vars(module).values()):
                if isinstance(value, type(code_version)) and value.__module__ == name:
                    value.cache_clear()
