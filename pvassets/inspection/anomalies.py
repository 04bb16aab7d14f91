"""From each image's hot spots to located, graded faults."""

from string import ascii_lowercase

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pvassets.geo.crs import lon_lat
from pvassets.geo.local import LocalFrame
from pvassets.inspection.anomalies_joining import PLACE, join_sightings
from pvassets.inspection.hot_spots import AS_SIGHTED
from pvassets.inspection.plant import Plant
from pvassets.inspection.radiometry import irradiance_share
from pvassets.inspection.scene import Scene, build_scene, locate
from pvassets.project.inspection.thermal import AnomalySettings
from pvassets.schema import Column, Schema

SEVERITIES = ("mild", "moderate", "serious", "urgent")
ACTIONS = {
    2: "Find the cause, and repair it in reasonable time.",
    3: "A matter of safety: take it out of operation promptly, and repair it.",
}

_ID = Column("anomaly_id", "str", "The fault: its panel, and a letter for its place on it")
_DELTAS = (
    Column("delta_k", "float64", "Its excess over the reference, as measured"),
    Column("delta_1000_k", "float64", "The same at 1,000 W/m²"),
)
ANOMALIES = Schema(
    (
        _ID,
        Column("array_id", "str", "The array"),
        Column("panel_id", "str", "The panel; for several, one in their middle"),
        Column("block_id", "str", "The array's block"),
        Column("inverter_id", "str", "The array's inverter"),
        Column("row", "int64", "The panel's row, from 1 at the top"),
        Column("column", "int64", "Its column, from 1 at the left as seen from the front"),
        Column("kind", "str", "hot_cell, multiple_cells, substring, module, string, junction_box"),
        Column("panels", "int64", "The panels that it covers"),
        Column("substrings", "int64", "The warm substrings of a `substring` fault; else 0"),
        Column("cells", "int64", "The hot cells of a `hot_cell` or `multiple_cells`; else 0"),
        Column("panel_ids", "str", "All of its panels, with spaces between them"),
        Column("temperature_c", "float64", "The median over the images that show it whole"),
        Column("reference", "str", "What it is compared with in each image: its panel or array"),
        Column("reference_c", "float64", "The temperature of that"),
        *_DELTAS,
        Column("severity", "str", "mild, moderate, serious or urgent"),
        Column("abnormality_class", "int64", "2 needs repair; 3 is a matter of safety"),
        Column("action", "str", "What to do"),
        Column("area_m2", "float64", "Its area at half of its excess"),
        Column("images", "int64", "Images that show it"),
        Column("longitude", "float64", "Degrees east, WGS 84"),
        Column("latitude", "float64", "Degrees north"),
    )
)
SIGHTINGS = Schema(
    (_ID, Column("image", "str", "The image, from the flight's folder"), *AS_SIGHTED, *_DELTAS)
)

# Where one kind ends and the next starts: halfway between their sizes.
_POINT_CELLS, _SEVERAL_CELLS = 0.5, 1.6
_KINDS_FROM_PANELS = {"string": 1.5, "module": 0.8, "substring": 0.22}
_SHOWN = 8


def find_anomalies(
    hot: pd.DataFrame,
    cameras: gpd.GeoDataFrame,
    array_temperatures: pd.DataFrame,
    panel_temperatures: pd.DataFrame,
    plant: Plant,
    frame: LocalFrame,
    settings: AnomalySettings,
    notes: list[str],
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The faults, the most severe first, and their sightings in the same order."""
    hot = _judged(hot, cameras, array_temperatures, panel_temperatures, plant, settings)
    seen, rare = join_sightings(hot, settings) if len(hot) else (hot, 0)
    if rare:
        notes.append(
            f"Left out as chance: {rare:,} hot places that few of their panel's images show. "
            "Lower `min_sighting_share` and `min_scattered_share` to see them."
        )
    faults = ANOMALIES.table()
    if len(seen):
        seen = _with_excess(seen, settings)
        faults = _faults(seen, plant, frame, settings)
    faults = _enabled(faults, array_temperatures, plant, settings, notes)
    if not len(faults):
        return ANOMALIES.layer((), frame.crs), SIGHTINGS.layer((), frame.crs)

    faults = faults.sort_values(["delta_1000_k", "anomaly_id"], ascending=[False, True])
    ranked = faults[["anomaly_id", "exponent"]].assign(rank=range(len(faults)))
    seen = seen.join(ranked, on="fault", how="inner")
    seen = seen.sort_values(["rank", "image", "delta_k"], ascending=[True, True, False])
    seen = seen.drop_duplicates(["rank", "image"])
    seen["delta_1000_k"] = seen["delta_k"] / seen["light"] ** seen["exponent"]
    outlines = shapely.from_wkt(seen["outline"].to_numpy())
    seen["geometry"] = shapely.transform(outlines, frame.to_map, include_z=True)
    return ANOMALIES.layer(faults, frame.crs), SIGHTINGS.layer(seen, frame.crs)


def _judged(
    hot: pd.DataFrame,
    cameras: gpd.GeoDataFrame,
    arrays: pd.DataFrame,
    panels: pd.DataFrame,
    plant: Plant,
    settings: AnomalySettings,
) -> pd.DataFrame:
    """The spots that stand above their panel or their array, in their image and in the flight."""
    hot = hot.reset_index(drop=True)
    taken = cameras.set_index("image").reindex(hot["image"])
    panel = panels.set_index("panel_id")[["temperature_c", "images"]].reindex(hot["panel_id"])
    cell_size_m = plant.panels.set_index("panel_id")["cell_size_m"].reindex(hot["panel_id"])
    flight_c = {
        "panel": panel["temperature_c"].to_numpy(),
        "array": arrays.set_index("array_id")["temperature_c"].reindex(hot["array_id"]).to_numpy(),
    }
    for name, reference_c in flight_c.items():
        limit_c = settings.hot_temperature_c
        over = hot["temperature_c"] > (
            reference_c + hot["threshold_k"] if limit_c is None else limit_c
        )
        hot[f"by_{name}"] = over & (hot["temperature_c"] > hot[f"{name}_c"] + hot["threshold_k"])
    hot = hot.assign(
        light=irradiance_share(taken["irradiance_w_m2"].to_numpy()),
        camera_x=taken.geometry.x.to_numpy(),
        camera_y=taken.geometry.y.to_numpy(),
        panel_images=panel["images"].to_numpy(),
        cell_size_m=cell_size_m.to_numpy(),
    )
    # In one order, whichever worker finished first.
    return hot[hot["by_panel"] | hot["by_array"]].sort_values(["image", "pixel_y", "pixel_x"])


def _with_excess(seen: pd.DataFrame, settings: AnomalySettings) -> pd.DataFrame:
    """Against the sighting's own image, where the camera's drift cancels."""
    fault = seen["fault"]
    # A cut sighting has the wrong middle and often misses the peak. It counts only among the
    # largest: when all are cut, or when the whole ones are mere pieces.
    area_m2 = seen["area_m2"]
    largest_m2 = area_m2.groupby(fault).transform("quantile", 0.9)
    whole = ~seen["cut"] & (area_m2 >= 0.3 * largest_m2)
    counts = whole.where(whole.groupby(fault).transform("any"), area_m2 >= 0.8 * largest_m2)
    on_panel = seen["by_panel"].where(counts).astype(float).groupby(fault).transform("mean") >= 0.5
    reference_c = seen["panel_c"].where(on_panel).fillna(seen["array_c"])
    return seen.assign(
        counts=counts,
        reference=np.where(on_panel, "panel", "array"),
        delta_k=seen["temperature_c"] - reference_c,
    )


def _faults(
    seen: pd.DataFrame, plant: Plant, frame: LocalFrame, settings: AnomalySettings
) -> pd.DataFrame:
    counted = seen[seen["counts"]]
    groups = counted.groupby("fault")
    faults = groups[[*PLACE, "temperature_c", "delta_k", "area_m2", "cell_size_m"]].median()
    faults["reference"] = groups["reference"].first()
    faults["reference_c"] = faults["temperature_c"] - faults["delta_k"]
    faults["images"] = seen.groupby("fault")["image"].nunique()

    cells = faults["area_m2"] / faults["cell_size_m"] ** 2
    point = (cells < _POINT_CELLS) & ~groups["cut"].all()
    faults["exponent"] = np.where(point, settings.point_exponent, settings.area_exponent)
    at_1000_k = counted["delta_k"] / counted["light"] ** counted["fault"].map(faults["exponent"])
    faults["delta_1000_k"] = at_1000_k.groupby(counted["fault"]).median()
    steps_k = (settings.moderate_from_k, settings.serious_from_k, settings.urgent_from_k)
    faults["severity"] = np.take(SEVERITIES, np.digitize(faults["delta_1000_k"], steps_k))
    faults["abnormality_class"] = np.where(faults["delta_1000_k"] > settings.unsafe_above_k, 3, 2)
    faults["action"] = faults["abnormality_class"].map(ACTIONS)

    scene = build_scene(plant, frame)
    votes = counted.value_counts(["fault", "array_id"]).reset_index().drop_duplicates("fault")
    arrays = scene.array_ids.get_indexer(votes.set_index("fault")["array_id"].loc[faults.index])
    points = faults[PLACE].to_numpy()
    placed = [
        _placed(scene, *one) for one in zip(arrays, points, faults["area_m2"], cells, strict=True)
    ]
    panel, faults["kind"], letters = map(list, zip(*placed, strict=True))
    for name in ("panel_id", "array_id", "block_id", "inverter_id", "row", "column"):
        faults[name] = plant.panels[name].array[panel]
    faults["panels"], faults["panel_ids"] = 1, faults["panel_id"]
    faults["substrings"] = (faults["kind"] == "substring").astype(int)
    faults["cells"] = cells.round().clip(lower=2).where(faults["kind"] == "multiple_cells", 0)
    faults["cells"] += faults["kind"] == "hot_cell"
    names = (faults["panel_id"] + "-" + letters).loc[faults.sort_values(PLACE).index]
    again = names.groupby(names).cumcount()
    faults["anomaly_id"] = names.where(again == 0, names + (again + 1).astype(str))

    on_map = frame.to_map(points)
    faults["longitude"], faults["latitude"] = lon_lat(frame.crs, on_map[:, 0], on_map[:, 1])
    return faults.assign(geometry=shapely.points(on_map))


def _placed(
    scene: Scene, array: int, point: np.ndarray, area_m2: float, cells: float
) -> tuple[int, str, str]:
    """A fault's panel, kind and letter.

    The letters a to r are 3 × 6 fields of the panel, read like a page. Their borders run between
    cells, so a cell keeps its letter. A substring is s, t or u, and a whole panel or more is z.
    """
    part = scene.parts[np.argmax(scene.parts["array"] == array)]
    across_m, up_m = part["length_m"] / part["columns"], part["width_m"] / part["rows"]
    panels = area_m2 / (across_m * up_m)
    kind = next((kind for kind, least in _KINDS_FROM_PANELS.items() if panels >= least), None)
    if kind == "string":
        # The middle of an even run lies on a border, which noise would put on either side.
        first, second, _, fourth = part["corners"]
        point = point + ((fourth - first) / part["rows"] - (second - first) / part["columns"]) / 4
    panel, right, down = locate(scene, array, point)
    if kind == "substring":
        return panel, kind, "stu"[int(3 * (right if across_m < up_m else down))]
    if kind:
        return panel, kind, "z"
    columns, rows = (3, 6) if across_m < up_m else (6, 3)
    letter = ascii_lowercase[int(down * rows) * columns + int(right * columns)]
    return panel, "multiple_cells" if cells >= _SEVERAL_CELLS else "hot_cell", letter


def _enabled(
    faults: pd.DataFrame,
    arrays: pd.DataFrame,
    plant: Plant,
    settings: AnomalySettings,
    notes: list[str],
) -> pd.DataFrame:
    """Disabling comes last, so that it changes no other fault's id."""

    def listed(ids: pd.Series | list[str]) -> str:
        return ", ".join(list(ids)[:_SHOWN]) + " and more" * (len(ids) > _SHOWN)

    for key, known, thing in (
        ("disabled_arrays", set(plant.arrays["array_id"]), "array"),
        ("disabled_anomalies", set(faults["anomaly_id"]), "fault of this flight"),
    ):
        if unknown := [name for name in getattr(settings, key) if name not in known]:
            notes.append(f"`{key}` names {listed(unknown)}, which matches no {thing}.")
    off = {*arrays["array_id"][~arrays["enabled"]], *settings.disabled_arrays}
    with_array = faults["array_id"].isin(off)
    by_hand = faults["anomaly_id"].isin(settings.disabled_anomalies)
    for gone, why in ((with_array, "their arrays are disabled"), (by_hand, "they are disabled")):
        if gone.any():
            notes.append(f"Faults left out because {why}: {listed(faults['anomaly_id'][gone])}.")
    return faults[~with_array & ~by_hand]
