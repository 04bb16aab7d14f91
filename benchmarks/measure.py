"""Timing a command, with the peak memory of all its processes."""

import compileall
import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import pvassets

PVASSETS = [sys.executable, "-m", "pvassets"]


class Cost(NamedTuple):
    seconds: float
    peak_gb: float


class Figure(NamedTuple):
    name: str
    measured: str
    target: str = ""
    met: bool | None = None


def compile_package() -> None:
    """Write the bytecode that pip writes for an installed package, and not for a checkout."""
    compileall.compile_dir(Path(pvassets.__file__).parent, quiet=1)


def real_data() -> Path | None:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PVASSETS_TEST_DATA", default))
    return folder if folder.is_dir() else None


def run(command: list[object]) -> Cost:
    """Memory is the sum of resident sets, so that shared libraries count for each process."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            if status := process.wait(0.2):
                raise RuntimeError(f"{command} ended with status {status}")
            return Cost(time.perf_counter() - start, peak / 1e9)
