"""Every pipeline's steps, as one graph."""

from itertools import groupby
from typing import NamedTuple

from pvassets.assets.rooftop import ROOFTOP
from pvassets.assets.steps import Partitions, Pipeline, Step

PIPELINES = (ROOFTOP,)

STEPS: dict[str, Step] = {
    product.name: step
    for pipeline in PIPELINES
    for step in pipeline.steps
    for product in step.products
}
"""The step that makes each asset, upstream first."""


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
        stages.append(Stage(f"{pipeline.name}_{part}", pipeline, partitions, tuple(steps)))
    return stages


STAGES = tuple(stage for pipeline in PIPELINES for stage in _stages(pipeline))
