"""What the steps that write reports share."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pvassets.assets.steps import Made, Pipeline, Task
from pvassets.resources.store import WHOLE
from pvassets.schema import Column, Schema

REPORTS = Schema((Column("file", "str", "The file, from the products' folder"),))
VERDICTS = Schema(
    (
        Column("asset", "str", "The asset checked"),
        Column("name", "str", "The check"),
        Column("passed", "bool", "Its verdict"),
        Column("detail", "str", "The figures behind it"),
    )
)

Writer = Callable[[Path, Path], list[str]]
"""Writes a report's HTML and its PDF, and gives notes."""


def verdicts(pipeline: Pipeline, task: Task) -> pd.DataFrame:
    """Every check of a pipeline, on the task's own partition or, with none, on all."""
    rows = []
    for step in pipeline.steps:
        keys = [task.key] if step.partitions and task.key != WHOLE else None
        for product in step.products:
            for check in product.checks:
                verdict = check.verdict(product.name, task.project, keys)
                rows.append({"asset": product.name, "name": check.name, **verdict._asdict()})
    return VERDICTS.table(rows)


def verdict_rows(found: pd.DataFrame) -> list[tuple[str, bool, str]]:
    """A table of `verdicts` as the reports take it."""
    return list(found[["name", "passed", "detail"]].itertuples(False, None))


def notes_of(task: Task, *assets: str) -> list[str]:
    """What the making of some assets had to say: of the task's own partition, or their only one."""
    records = (task.store.record(asset, task.key) or task.store.record(asset) for asset in assets)
    return list(dict.fromkeys(note for record in records if record for note in record.notes))


def report_paths(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{kind}") for kind in ("html", "pdf")]


def written_report(task: Task, stem: Path, write: Writer) -> Made:
    """Write a report as attachments of the task, and list its files. Without Pango, no PDF."""
    html, pdf = report_paths(stem)
    notes = write(task.attach(html), task.attach(pdf))
    written = (path for path in (html, pdf) if task.attached[path].exists())
    rows = ({"file": path.relative_to(task.store.root).as_posix()} for path in written)
    return Made(REPORTS.table(rows), notes=notes)
