"""`pvassets export`."""

from collections.abc import Sequence
from pathlib import Path

from pvassets.commands.run import chosen_assets
from pvassets.errors import ProductError
from pvassets.project.project import Project
from pvassets.reports.export import export_tables
from pvassets.resources.store import ProductStore

RESULTS = (
    "buildings",
    "roof_planes",
    "usable_surfaces",
    "rectangles",
    "layouts",
    "panels",
    "district_totals",
    "roof_palette",
)
"""What is exported when nothing is selected."""


def export_project(
    project: Project, select: Sequence[str], formats: Sequence[str], out: Path | None
) -> None:
    store = ProductStore(project.products)
    stored = list(store.tables())
    names = stored and (chosen_assets(select, stored) or [n for n in RESULTS if n in stored])
    if not names:
        raise ProductError(
            f"{store.root} holds no results. Make them with `pvassets run`, "
            "or name their folder with --products."
        )
    tables = {name: store.table(name) for name in names}
    with store.writable():
        for path in export_tables(tables, out or store.exports, "pvassets", formats):
            print(path)
