"""Each project's Dagster instance, which the command line and the UI share."""

from pathlib import Path

import yaml

from pvassets.resources.files import replacing
from pvassets.resources.store import ProductStore

INSTANCE = {
    "telemetry": {"enabled": False},
    "nux": {"enabled": False},
    "concurrency": {"runs": {"max_concurrent_runs": 1}},
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    },
}
"""The same as the repository's dagster.yaml, which gives the reasons."""


def dagster_home(store: ProductStore) -> Path:
    """The instance's folder, with SQLite storage. A dagster.yaml that is there is kept."""
    config = store.dagster_home / "dagster.yaml"
    if not config.exists():
        with store.writable(), replacing(config) as partial:
            partial.write_text(yaml.safe_dump(INSTANCE))
    return store.dagster_home
