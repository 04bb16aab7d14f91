"""Progress on the terminal: a bar for each step, or a line for each where output is a file."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

from pvassets.assets.steps import Step


class ProgressBars:
    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = "{task.description:<24}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=console, disable=not console.is_terminal)
        self._bars: dict[str, tuple[TaskID, float]] = {}

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def partitions(self, step: Step, done: int, total: int) -> None:
        if done == 0:
            self._bars[step.name] = self._progress.add_task(step.name), time.perf_counter()
        self.items(step, done, total)
        if done == total and self._progress.disable:
            seconds = time.perf_counter() - self._bars[step.name][1]
            print(f"{step.name:<24}{total:>5} made in {seconds:.1f} s", flush=True)

    def items(self, step: Step, done: int, total: int) -> None:
        """While one partition spreads its own work, its bar counts that."""
        self._progress.update(self._bars[step.name][0], completed=done, total=total)
