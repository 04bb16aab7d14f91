"""The sensors that keep tiles, blocks and systems true to the project's files."""

from pathlib import Path

from pvassets.assets.blocks import CITY
from pvassets.assets.blocks.city import City
from pvassets.assets.rooftop import ROOFTOP
from pvassets.assets.rooftop.inputs import RooftopInputs
from pvassets.assets.sites import SITES
from pvassets.assets.sites.site import Site, systems_of
from pvassets.project.project import Project
from pvassets.sensors.changes import QUIET_S, change_sensor

__all__ = ["QUIET_S", "new_blocks", "new_systems", "new_tiles"]

ROOFTOP_FILES = (
    *("lidar", "dsm", "dem", "buildings", "study_area", "orthophoto"),
    *("roof_samples", "palette", "mask_add", "mask_remove", "modules", "rectangles"),
)
BLOCK_FILES = (
    *("osm", "streets", "polygons", "study_area", "districts"),
    *("control_points", "surface_model", "survey"),
)


def _rooftop_files(project: Project) -> list[Path]:
    return [path for key in ROOFTOP_FILES for path in RooftopInputs(project).files(key)]


def _block_files(project: Project) -> list[Path]:
    inputs = City(project).inputs
    files = [path for key in BLOCK_FILES for path in inputs.files(key)]
    # By their names alone: a scene that is half copied cannot be opened.
    for entry in project.entries("scenes", inputs.settings.scenes):
        files += filter(Path.is_file, entry.rglob("[!.]*")) if entry.is_dir() else [entry]
    return files


def _logs(project: Project) -> list[Path]:
    return [path for key in systems_of(project) for path in Site(project, key).logs()]


new_tiles = change_sensor(
    "new_tiles",
    "Redoes the tiles that new, changed or removed files touch, and then the district's report.",
    ROOFTOP,
    _rooftop_files,
)
new_blocks = change_sensor(
    "new_blocks",
    "Brings the blocks up to date when their map, scenes or settings change, or the roofs do.",
    CITY,
    _block_files,
)
new_systems = change_sensor(
    "new_systems",
    "Studies each system that is new, or whose settings, log or weather have changed.",
    SITES,
    _logs,
    keys=lambda project: list(systems_of(project)),
)
