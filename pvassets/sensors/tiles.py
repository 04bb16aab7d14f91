"""Keeps the UI's list of tiles true to the project's files."""

import time

import dagster as dg

from pvassets.assets.rooftop.inputs import RooftopInputs
from pvassets.errors import PvassetsError
from pvassets.project.project import PROJECT_FILE
from pvassets.resources.bindings import ProjectResource
from pvassets.resources.files import fingerprint, with_companions

QUIET_S = 10
"""A file that changed more recently than this may still be on its way."""


@dg.sensor(
    asset_selection=["tiles"],
    minimum_interval_seconds=10,
    default_status=dg.DefaultSensorStatus.RUNNING,
)
def new_tiles(
    context: dg.SensorEvaluationContext, project: ProjectResource
) -> dg.RunRequest | dg.SkipReason:
    """Lists the tiles anew when the survey, the outlines or the settings change."""
    try:
        opened = project.open()
        if opened.settings.rooftop is None:
            return dg.SkipReason("The project has no [rooftop] section.")
        inputs = RooftopInputs(opened)
        keys = ("lidar", "dsm", "buildings", "study_area", "rectangles")
        files = [opened.folder / PROJECT_FILE, *(path for k in keys for path in inputs.files(k))]
        stats = {str(part): part.stat() for path in files for part in with_companions(path)}
    except (PvassetsError, OSError) as error:
        return dg.SkipReason(str(error))
    if any(0 <= time.time() - stat.st_ctime < QUIET_S for stat in stats.values()):
        return dg.SkipReason("Input files are still changing.")
    state = fingerprint({name: [s.st_size, s.st_ctime_ns] for name, s in stats.items()})
    if state == context.cursor:
        return dg.SkipReason("No input has changed.")
    context.update_cursor(state)
    return dg.RunRequest()
