"""The assets that gather all tiles: the district's totals, its checks' verdicts and its report."""

from collections.abc import Sequence
from functools import partial

import geopandas as gpd
import pandas as pd

from pvassets.assets.reporting import REPORTS, VERDICTS, notes_of, verdicts, written_report
from pvassets.assets.rooftop.tile import OUTSIDE, ROOFTOP, Tile
from pvassets.assets.steps import Made, Product
from pvassets.errors import ProductError
from pvassets.geo.grid import Grid, Raster, hull
from pvassets.reports.district import District, write_district_report
from pvassets.rooftop.buildings import BUILDINGS
from pvassets.rooftop.layouts import LAYOUTS, PANELS
from pvassets.rooftop.planes import ROOF_PLANES
from pvassets.schema import Column, Schema


def _of_buildings(*names: str) -> list[Column]:
    return [column for column in BUILDINGS.columns if column.name in names]


_SUMMED = _of_buildings(
    *("footprint_m2", "roof_m2", "mask_m2", "patches_m2", "oriented_m2", "usable_m2"),
    *("rectangles_m2", "panel_m2", "planes", "rectangles", "panels", "power_kwp", "energy_kwh"),
)
TOTALS = Schema(
    (
        Column("buildings", "int64", "Buildings within the survey"),
        Column("with_panels", "int64", "Those that have panels"),
        *_SUMMED,
        Column("missing_tiles", "int64", "Tiles that failed, and are not in these figures"),
        Column("clear_sky", "bool", "True with no weather file: the energy is an upper bound"),
    )
)

NOTED = (
    "survey",
    "study_area",
    "cadastre",
    "rooftop_weather",
    "far_terrain",
    "roof_palette",
    "mask_edits",
    "given_rectangles",
)
"""The assets whose notes belong in the report."""

_OVERVIEW_PIXELS = 1600
# Beyond this many buildings the map is too small to show panels, and only the best are read.
_MAPPED_BUILDINGS = 3000
_BEST_BUILDINGS = 50


def _overview(project: Tile, asset: str, keys: Sequence[str]) -> Raster | None:
    extents = {key: box for key in keys if (box := project.extent(asset, key=key))}
    if not extents:
        return None
    grid = project.grid(hull(list(extents.values())))
    cells = -(-max(grid.shape) // _OVERVIEW_PIXELS)
    grid = Grid.covering(grid.bounds, grid.cell_m * cells)
    return project.store.mosaic(asset, extents, grid, coarse=cells > 1)


def gather_district(project: Tile, only: Sequence[str] = ()) -> District:
    """All that a report needs, from the products. `only` keeps just those buildings."""
    store, settings = project.store, project.settings
    listed = [key for key in store.facts("tiles")["keys"] if key != OUTSIDE or only]
    keys = [key for key in listed if key not in project.failures and store.record("buildings", key)]
    tables = {key: store.table("buildings", [key]) for key in keys}
    if any(table.crs != project.crs for table in tables.values()):
        raise ProductError(
            f"The buildings in {store.root} are not in the survey's system, {project.crs.name}. "
            "Check `crs`, and bring them up to date with `pvassets run`."
        )
    buildings = BUILDINGS.layer(pd.concat(tables.values()) if tables else [], project.crs)
    if only:
        if unknown := sorted(set(only) - set(buildings["building_id"])):
            raise ProductError(
                f"There is no building {unknown[0]!r}. List them with "
                '`pvassets query DIR "select building_id from buildings"`.'
            )
        buildings = buildings[buildings["building_id"].isin(only)]
    shown = buildings
    if not only and len(buildings) > _MAPPED_BUILDINGS:
        shown = buildings.nlargest(_BEST_BUILDINGS, "energy_kwh")

    def rows_of(asset: str, some: pd.DataFrame, columns: list[str] | None = None) -> pd.DataFrame:
        names = some["building_id"]
        parts = [
            (part := store.table(asset, [key], columns))[part["building_id"].isin(names)]
            for key, table in tables.items()
            if table["building_id"].isin(names).any()
        ]
        return pd.concat(parts) if parts else pd.DataFrame()

    weather = store.facts("rooftop_weather")
    planes: gpd.GeoDataFrame = ROOF_PLANES.layer(rows_of("roof_planes", shown), project.crs)
    return District(
        name=project.project.name,
        buildings=buildings,
        layouts=LAYOUTS.table(rows_of("layouts", buildings, LAYOUTS.names)),
        panels=PANELS.layer(rows_of("panels", shown), project.crs),
        planes=planes,
        surface=None if only else _overview(project, "surface_model", keys),
        irradiation=None if only else _overview(project, "irradiation", keys),
        irradiation_at=None
        if settings.rectangles
        else lambda bounds: store.mosaic(
            "irradiation",
            [key for _, key in project.rasters_over("irradiation", bounds) if key in tables],
            project.grid(bounds),
        ),
        weather_source=weather["source"],
        horizontal_kwh_m2=weather["horizontal_kwh_m2"],
        clear_sky=weather["clear_sky"],
        generated=project.project.settings.generated,
        schematic=bool(settings.rectangles),
        notes=notes_of(project, *NOTED),
        missing_tiles=[key for key in listed if key not in keys],
        checks=list(
            verdicts(ROOFTOP, project)[["name", "passed", "detail"]].itertuples(False, None)
        ),
        settings=_assumptions(project),
    )


def _assumptions(project: Tile) -> dict[str, str]:
    survey, settings = project.survey.facts, project.settings
    modules = project.shared("module_catalogue")["name"]
    found = {
        "Coordinate system": survey["crs"],
        "Modules": ", ".join(modules) if len(modules) <= 8 else f"{len(modules)} in the catalogue",
    }
    found["System losses"] = f"{settings.system_losses_pct:g} %"
    found["Gap between rows"] = (
        f"Rise / tan({settings.row_gap_angle_deg:g}° − latitude), "
        f"with the latitude at most {settings.row_gap_max_latitude_deg:g}°"
    )
    if not settings.rectangles:
        floor = settings.min_irradiation_kwh_m2
        if floor is None:
            level = project.store.facts("rooftop_weather")["horizontal_kwh_m2"]
            floor = settings.min_irradiation_share * level
        found["Least irradiation"] = f"{floor:,.0f} kWh/m² a year"
        density = f"{survey['density_per_m2']:.1f} points a m², " * bool(settings.lidar)
        found["Surface model"] = f"{density}{survey['cell_m']:g} m cells"
        found["Shadows"] = f"From all that stands within {settings.shadow_range_m:g} m"
    return found


@ROOFTOP.step(
    Product(
        "district_report",
        "One row for each file of the district's report, under reports/rooftop.",
        REPORTS,
    ),
    Product(
        "district_totals",
        "One row: the whole district's areas, power and energy.",
        TOTALS,
        totals=("buildings", "panels", "power_kwp", "energy_kwh"),
    ),
    Product("district_checks", "One row for each asset check, with its verdict.", VERDICTS),
    deps=(
        *("buildings", "layouts", "panels", "roof_planes", "surface_model", "irradiation"),
        *("tiles", "module_catalogue", *NOTED),
    ),
    uses=lambda project: project.project.settings.model_dump(
        mode="json", include={"name", "generated", "rooftop"}
    ),
)
def district_report(project: Tile) -> tuple[Made, pd.DataFrame, pd.DataFrame]:
    district = gather_district(project)
    stem = project.store.reports / "rooftop" / "district"
    report = written_report(project, stem, partial(write_district_report, district))
    totals = {
        "buildings": len(district.buildings),
        "with_panels": (district.buildings["panels"] > 0).sum(),
        **{column.name: district.buildings[column.name].sum() for column in _SUMMED},
        "missing_tiles": len(district.missing_tiles),
        "clear_sky": district.clear_sky,
    }
    return report, TOTALS.table([totals]), verdicts(ROOFTOP, project)
