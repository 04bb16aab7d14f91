"""Every pipeline's steps, as one graph."""

from itertools import groupby
from typing import NamedTuple

from pvassets.assets.blocks import CITY
from pvassets.assets.inspection import INSPECTION
from pvassets.assets.rooftop import ROOFTOP
from pvassets.assets.sites import SITES
from pvassets.assets.steps import Partitions, Pipeline, Step
from pvassets.assets.web_map import MAP
from pvassets.errors import SettingsError
from pvassets.project.project import PROJECT_FILE, Project

PIPELINES = (ROOFTOP, INSPECTION, CITY, SITES, MAP)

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
        f"Add a section: {', '.join(one.heading for one in PIPELINES if not one.sections)}."
    )


class Stage(NamedTuple):
    """A pipeline's consecutive steps that share their partitions. Dagster runs them as one op."""

    name: str
    pipeline: Pipeline
    partitions: Partitions | None
    steps: tuple[Step, ...]
    prepares: bool = False
    """Whether it is the one that reads the pipeline's inputs."""


def _stages(pipeline: Pipeline) -> list[Stage]:
    stages: list[Stage] = []
    # What gathers other pipelines' results waits for them, and so does all that follows it.
    first = next((n for n, step in enumerate(pipeline.steps) if step.gathers), len(pipeline.steps))
    groups = groupby(enumerate(pipeline.steps), lambda one: (one[1].partitions, one[0] >= first))
    for (partitions, late), steps in groups:
        prepares = not (partitions or stages or late)
        part = partitions.name if partitions else "preparation" if prepares else "results"
        part = "studies" if part == pipeline.name else part
        name = f"{pipeline.name}_{part}"
        stages.append(Stage(name, pipeline, partitions, tuple(step for _, step in steps), prepares))
    return stages


STAGES = tuple(stage for pipeline in PIPELINES for stage in _stages(pipeline))
