"""Redraws the map after a run from the UI, or from a sensor, has made new results."""

import dagster as dg

from pvassets.assets.dagster_assets import JOBS

_SHOWN = ("rooftop_results", "inspection_flights", "blocks_results")


@dg.run_status_sensor(
    run_status=dg.DagsterRunStatus.SUCCESS,
    monitored_jobs=[JOBS[name] for name in _SHOWN],
    request_job=JOBS["map_results"],
    minimum_interval_seconds=10,
    default_status=dg.DefaultSensorStatus.RUNNING,
)
def new_results(context: dg.RunStatusSensorContext) -> dg.RunRequest:
    """Puts new roofs, flights and blocks on the map."""
    return dg.RunRequest(run_key=context.dagster_run.run_id)
