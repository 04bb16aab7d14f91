"""Every pipeline's steps, as one graph."""

from itertools import groupby
from typing import NamedTuple

from pvassets.assets.inspection import INSPECTION
from pvassets.assets.rooftop import ROOFTOP
from pvassets.assets.sites import SITES
from pvassets.assets.steps import Partitions, Pipeline, Step
from pvassets.errors import SettingsError
from pvassets.project.project import PROJECT_FILE, Project

PIPELINES = (ROOFTOP, INSPECTION, SITES)

STEPS: dict[str, Step] = {
    product.name: step
    for pipeline in PIPELINES
    for step in pipeline.steps
    for product in step.products
}
"""The step that makes each asset, upstream first."""


def pipelines_of(project: Project) -> list[Pipeline]:
    """Those that a project switches on: at least one."""
    if found := [pipeline for pipeline in PIPELINES if pipeline.is_on(project)]:
        return found
    raise SettingsError(
        f"{project.folder / PROJECT_FILE} switches no pipeline on. "
        f"Add a section: {', '.join(pipeline.heading for pipeline in PIPELINES)}."
    )


class Stage(NamedTuple):
    """A pipeline's consecutive steps that share their partitions. Dagster runs them as one op."""

    name: str
    pipeline: Pipeline
    partitions: Partitions | None
    steps: tuple[Step, ...]


def _stages(pipeline: Pipeline) -> list[Stage]:
    stages: list[Stage] = []
    for partitions, steps in groupby(pipeline.steps, lambda step: step.partitions):
        part = partitions.name if partitions else "results" if stages else "preparation"
        part = "studies" if part == pipeline.name else part
        stages.append(Stage(f"{pipeline.name}_{part}", pipeline, partitions, tuple(steps)))
    return stages


STAGES = tuple(stage for pipeline in PIPELINES for stage in _stages(pipeline))
