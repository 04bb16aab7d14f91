"""What `pvassets check` says of a city's map and scenes."""

from collections.abc import Callable, Iterator
from functools import partial

from pvassets.assets.blocks.city import City
from pvassets.assets.weather import sky_in_words, yearly_sky
from pvassets.blocks.ndvi import scene_ndvi
from pvassets.blocks.thresholds import control_points
from pvassets.formats.block_survey import read_survey
from pvassets.formats.sentinel2 import Scene
from pvassets.geo.crs import lon_lat
from pvassets.geo.grid import Grid
from pvassets.project.project import Project


def block_inputs(project: Project, notes: list[str]) -> Iterator[tuple[str, Callable[[], str]]]:
    inputs = City(project).inputs
    inputs.notes, settings = notes, inputs.settings
    scenes: list[Scene] = []

    def area() -> str:
        found = f"{inputs.area.area / 1e6:,.1f} km², in {inputs.crs.name}"
        scenes.extend(inputs.scenes)
        return found

    def blocks() -> str:
        outlines, streets, features = inputs.blocks()
        buildings = (features["layer"] == "building").sum()
        return f"{len(outlines):,} blocks, {len(streets):,} streets, {buildings:,} buildings"

    def scene(one: Scene) -> str:
        grid = Grid.covering(inputs.area.bounds, settings.ndvi_cell_m)
        _, row = scene_ndvi(one, inputs.crs, grid, settings, notes)
        return f"{one.name}: {row['valid_share']:.0%} of the area is clear"

    def weather() -> str:
        longitude, latitude = lon_lat(inputs.crs, *inputs.area.centroid.coords[0])
        sky = yearly_sky(project, (latitude, longitude))
        notes.extend(sky.notes)
        return sky_in_words(sky)

    def points() -> str:
        (path,) = inputs.files("control_points")
        return f"{len(control_points(path, inputs.crs, project.crs, settings, notes)):,} points"

    yield from (("area", area), ("blocks", blocks), ("weather", weather))
    yield from (("scene", partial(scene, one)) for one in scenes)
    if settings.control_points:
        yield "control_points", points
    if settings.surface_model:
        yield "surface_model", lambda: f"{len(inputs.surfaces())} file(s)"
    if settings.survey:
        yield "survey", lambda: f"{len(read_survey(inputs.files('survey')[0], notes)):,} blocks"
