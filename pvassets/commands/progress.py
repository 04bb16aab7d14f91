"""Progress on the terminal: a bar for each step, or a line for each where output is a file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

from pvassets.assets.steps import Step


@contextmanager
def progress_bars() -> Iterator[Callable[[Step, int, int], None]]:
    """Gives a function to call with a step, its partitions done, and their number."""
    console = Console(stderr=True) if Console(stderr=True).is_terminal else Console()
    columns = "{task.description:<18}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars: dict[str, tuple[TaskID, float]] = {}
    progress = Progress(*columns, console=console)

    def show(step: Step, done: int, total: int) -> None:
        if done == 0:
            bars[step.name] = progress.add_task(step.name, total=total), time.perf_counter()
        bar, start = bars[step.name]
        progress.update(bar, completed=done)
        if done == total and not console.is_terminal:
            print(
                f"{step.name:<18}{total:>5} made in {time.perf_counter() - start:.1f} s", flush=True
            )

    if console.is_terminal:
        with progress:
            yield show
    else:
        yield show
