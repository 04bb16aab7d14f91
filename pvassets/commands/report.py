"""`pvassets report`: reports from the products as they stand."""

import re
from collections.abc import Sequence
from pathlib import Path

from pvassets.assets.rooftop.district import gather_district
from pvassets.assets.rooftop.tile import Tile
from pvassets.errors import ProductError
from pvassets.project.project import Project
from pvassets.reports.district import write_building_report, write_district_report
from pvassets.resources.files import fingerprint


def report_project(project: Project, buildings: Sequence[str], out: Path | None) -> None:
    task = Tile(project)
    if project.settings.rooftop is None or not task.store.keys("buildings"):
        raise ProductError(
            f"{task.store.root} holds no buildings to report on. Make them with `pvassets run`, "
            "or name their folder with --products."
        )
    buildings = list(dict.fromkeys(buildings))
    district = gather_district(task, buildings)
    folder = out or task.store.reports / "rooftop"
    files = [folder / f"{_name(buildings)}.{kind}" for kind in ("html", "pdf")]
    with task.store.writable():
        html, pdf = map(task.attach, files)
        if buildings:
            notes = write_building_report(district, buildings, html, pdf)
        else:
            notes = write_district_report(district, html, pdf)
        for note in notes or ():
            print(f"note: {note}")
        for path, partial in task.attached.items():
            if partial.exists():
                print(partial.replace(path))


def _name(buildings: list[str]) -> str:
    if not buildings:
        return "district"
    if len(buildings) == 1 and re.fullmatch(r"[\w.-]{1,80}", buildings[0]):
        return f"building-{buildings[0]}"
    return f"buildings-{fingerprint(buildings)[:8]}"
