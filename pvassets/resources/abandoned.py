"""Mending Dagster's history after a crash: runs that never ended, and damaged databases."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import Timeout

from pvassets.resources.store import ProductStore

if TYPE_CHECKING:
    import dagster as dg

HOLDS = ".pvassets/holds"
"""The tag of a run that holds the lock of these products. The UI hides tags with a dot."""

_DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def holding_tags(store: ProductStore) -> dict[str, str]:
    return {HOLDS: str(store.root)}


def fail_holders(instance: "dg.DagsterInstance", store: ProductStore) -> None:
    """Call it with the lock held: any other run that claims to hold it is then dead."""
    import dagster as dg

    unended = [dg.DagsterRunStatus[name] for name in ("NOT_STARTED", "STARTING", "STARTED")]
    unended.append(dg.DagsterRunStatus.CANCELING)
    for run in instance.get_runs(dg.RunsFilter(statuses=unended, tags=holding_tags(store))):
        _retire_if_damaged(store.dagster_home / "history" / "runs" / f"{run.run_id}.db")
        instance.report_run_failed(
            run, "The run was killed. What it finished is kept, and the next run does the rest."
        )


def close_abandoned_runs(instance: "dg.DagsterInstance", store: ProductStore) -> None:
    """A killed run stays started, and holds up the queue. This never waits for a live one."""
    if store.unfinished.exists():
        with suppress(Timeout), store.lock().acquire(timeout=0):
            fail_holders(instance, store)


def mend_history(home: Path) -> list[str]:
    """Put damaged SQLite databases out of the way, so that Dagster starts new ones. Gives notes."""
    return [
        f"{home / name} was damaged, and is now {kept.name}. Only history is lost, no product."
        for name in _DATABASES
        if (kept := _retire_if_damaged(home / name))
    ]


def _retire_if_damaged(path: Path) -> Path | None:
    if not path.is_file():
        return None
    try:
        with closing(sqlite3.connect(path)) as connection:
            if connection.execute("PRAGMA quick_check(1)").fetchone() == ("ok",):
                return None
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF not in _DAMAGED:
            return None  # busy, read-only or out of room: Dagster is about to say so
    for ending in ("-wal", "-shm"):
        path.with_name(path.name + ending).unlink(missing_ok=True)
    return path.replace(path.with_suffix(".damaged"))
