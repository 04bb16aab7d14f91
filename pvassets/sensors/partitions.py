"""Keeps the UI's lists of tiles and systems true to the project's files."""

import time
from collections.abc import Callable
from pathlib import Path

import dagster as dg

from pvassets.assets.graph import STEPS
from pvassets.assets.rooftop.inputs import RooftopInputs
from pvassets.errors import PvassetsError
from pvassets.project.project import PROJECT_FILE, Project
from pvassets.resources.bindings import ProjectResource
from pvassets.resources.files import fingerprint, with_companions

QUIET_S = 10
"""A file that changed more recently than this may still be on its way."""


def _index_sensor(
    index: str, description: str, watched: Callable[[Project], list[Path]]
) -> dg.SensorDefinition:
    pipeline = STEPS[index].pipeline

    @dg.sensor(
        name=f"new_{index}",
        description=description,
        asset_selection=[index],
        minimum_interval_seconds=10,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(
        context: dg.SensorEvaluationContext, project: ProjectResource
    ) -> dg.RunRequest | dg.SkipReason:
        try:
            opened = project.open()
            if not pipeline.is_on(opened):
                return dg.SkipReason(f"The project has no {pipeline.heading} section.")
            files = [opened.folder / PROJECT_FILE, *watched(opened)]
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

    return sensor


def _survey_files(project: Project) -> list[Path]:
    keys = ("lidar", "dsm", "buildings", "study_area", "rectangles")
    return [path for key in keys for path in RooftopInputs(project).files(key)]


new_tiles = _index_sensor(
    "tiles",
    "Lists the tiles anew when the survey, the outlines or the settings change.",
    _survey_files,
)
new_systems = _index_sensor(
    "systems", "Lists the systems anew when the settings change.", lambda project: []
)
