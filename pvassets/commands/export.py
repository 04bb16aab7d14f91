"""`pvassets export`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pvassets.assets.graph import STEPS
from pvassets.commands.run import chosen_assets
from pvassets.errors import ProductError
from pvassets.project.project import Project
from pvassets.reports.export import export_tables
from pvassets.resources.store import ProductStore, joined

RESULTS = (
    "buildings",
    "roof_planes",
    "usable_surfaces",
    "rectangles",
    "layouts",
    "panels",
    "layout_comparison",
    "building_profiles",
    "district_totals",
    "roof_palette",
    "anomalies",
    "sightings",
    "fault_losses",
    "anomaly_history",
    "plant_arrays",
    "plant_panels",
    "array_temperatures",
    "panel_temperatures",
    "cameras",
    "image_footprints",
    "skipped_images",
    "blocks",
    "block_totals",
    "block_classes",
    "blocks_beside_roofs",
    "system_series",
    "system_days",
    "system_months",
    "system_years",
    "system_losses",
    "compared_days",
    "system_fit",
    "system_outages",
    "orientation_yields",
    "best_orientations",
    "tracking_gains",
    "tracker_schedule",
)
"""What is exported when nothing is selected."""


def export_project(
    project: Project, select: Sequence[str], formats: Sequence[str], out: Path | None
) -> None:
    store = ProductStore(project.products)
    stored = list(store.tables())
    # A pipeline that was switched off leaves its tables, which only --select still exports.
    usual = [name for name in RESULTS if name in stored and STEPS[name].pipeline.is_on(project)]
    names = stored and (chosen_assets(select, stored) or usual)
    if not names:
        raise ProductError(
            f"{store.root} holds no results. Make them with `pvassets run`, "
            "or name their folder with --products."
        )
    tables = {name: _whole(store, name) for name in names}
    with store.writable(out):
        for path in export_tables(tables, out or store.exports, "pvassets", formats):
            print(path)


def _whole(store: ProductStore, asset: str) -> pd.DataFrame:
    """All partitions. Where each repeats the same rows, as flights do, a column names it."""
    family = STEPS[asset].partitions if asset in STEPS else None
    if family is None or not family.separate:
        return store.table(asset)
    column = family.name.removesuffix("s")
    parts = [store.table(asset, [key]).assign(**{column: key}) for key in store.keys(asset)]
    table = joined(parts)
    return table[[column, *table.columns.drop(column)]]
