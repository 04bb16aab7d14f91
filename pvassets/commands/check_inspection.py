"""What `pvassets check` says of the plant and its flights."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from pvassets.assets.inspection.flight import Flight
from pvassets.inspection.flight import read_flight
from pvassets.inspection.rules import fault_rules
from pvassets.project.project import Project


def inspection_inputs(
    project: Project, notes: list[str]
) -> Iterator[tuple[str, Callable[[], str]]]:
    inputs = Flight(project).inputs
    inputs.notes, settings = notes, inputs.settings

    def plant() -> str:
        if not settings.arrays:
            return "to be found in the frames"
        if inputs.is_on_own_roofs or (settings.cloud and not (settings.dsm and settings.dtm)):
            return "built in the run, after the roofs or the dense cloud"
        arrays, _, panels = inputs.plant()
        built = (arrays["panels"] > 0).sum()
        return f"{built:,} of {len(arrays):,} arrays, {len(panels):,} panels, in {panels.crs.name}"

    def flight(key: str) -> str:
        task, said = Flight(project, key), list[str]()
        cameras, unused = read_flight(task.folder, None, task.settings, said)
        notes.extend(f"{key}: {note}" for note in said)
        if not cameras["radiometric"].any():
            task.frames.seen_c(cameras["image"].iloc[0])
        first, last = cameras["time_utc"].min(), cameras["time_utc"].max()
        left = "".join(f", {n} {status}" for status, n in sorted(Counter(unused["status"]).items()))
        return f"{len(cameras):,} images from {first:%Y-%m-%d %H:%M} to {last:%H:%M} UTC{left}"

    yield "plant", plant
    if settings.cloud:
        yield "cloud", lambda: f"{sum(cloud.points for cloud in inputs.clouds):,} points"
    if settings.fault_rules:
        yield "fault_rules", lambda: f"{len(fault_rules(inputs.file('fault_rules'), notes))} rules"
    if settings.orthophoto:
        yield "orthophoto", lambda: f"{len(inputs.rasters('orthophoto'))} file(s)"
    for key in inputs.flight_folders():
        yield key, partial(flight, key)
