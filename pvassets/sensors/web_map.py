"""Redraws the map after a run from the UI, or from a sensor, has made new results."""

import dagster as dg

from pvassets.assets.builder import Builder
from pvassets.assets.dagster_assets import JOBS
from pvassets.assets.graph import STAGES, STEPS
from pvassets.errors import PvassetsError
from pvassets.resources.bindings import ProjectResource
from pvassets.resources.compute import Compute
from pvassets.resources.overrides import overrides_of, run_config

_MAP = STEPS["web_map"]
# Not single tiles: drawing a city would take longer than the tile did.
_LAST_STAGES = {stage.pipeline: stage for stage in STAGES if stage.pipeline is not _MAP.pipeline}
_JOBS = {JOBS[stage.name].name for stage in _LAST_STAGES.values()}
_RESULTS = {
    dg.AssetKey(product.name)
    for stage in _LAST_STAGES.values()
    for step in stage.steps
    for product in step.products
}


@dg.run_status_sensor(
    run_status=dg.DagsterRunStatus.SUCCESS,
    request_job=JOBS["map_results"],
    minimum_interval_seconds=5,
    default_status=dg.DefaultSensorStatus.RUNNING,
)
def new_results(
    context: dg.RunStatusSensorContext, project: ProjectResource
) -> dg.RunRequest | dg.SkipReason:
    """Puts new roofs, flights, blocks and reports on the map."""
    run = context.dagster_run
    if run.job_name not in _JOBS and not _RESULTS & set(run.asset_selection or ()):
        return dg.SkipReason("That run made no results.")
    # The map prints the project's name and currency, which must be those of the results.
    overrides = overrides_of(run)
    waiting = dg.RunsFilter(
        job_name=JOBS["map_results"].name, statuses=[dg.DagsterRunStatus.QUEUED]
    )
    if any(overrides_of(one) == overrides for one in context.instance.get_runs(waiting)):
        return dg.SkipReason("The map is about to be drawn.")
    try:
        opened = project.open(overrides)
        if not (_MAP.pipeline.is_on(opened) and Builder(opened, Compute()).is_stale(_MAP)):
            return dg.SkipReason("There is nothing new for a map.")
    except (PvassetsError, OSError) as error:
        return dg.SkipReason(str(error))
    return dg.RunRequest(run_key=run.run_id, run_config=run_config(overrides))
