"""A square kilometre from LAZ to panels, beside one day of GRASS r.sun on the same surface."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from benchmarks.irradiation import CORES, r_sun_day_s
from benchmarks.measure import PVASSETS, Figure, run
from pvassets.assets.graph import STEPS
from pvassets.demo.town import write_town
from pvassets.geo.grid import Grid, hull
from pvassets.project.project import PROJECT_FILE
from pvassets.resources.encodings import write_raster
from pvassets.resources.store import ProductStore

REUSES = True
"""A scratch folder that is kept spares the town and r.sun. The products are always made anew."""

SIDE_M = 1000.0
CELL_M = 0.5
_DENSITY_PER_M2 = 5.0
# The demo's wider streets leave room for only 1,400 buildings.
_STREET_M = 6.0
_LEAST_BUILDINGS = 1500
_MOST_GB = 4
_LEAST_SHOWN_S = 0.5


def _town(folder: Path, side_m: float) -> Path:
    """A project of the cloud alone, so that the outlines have to be found too."""
    if not (folder / PROJECT_FILE).exists():
        size_m = side_m, side_m
        write_town(
            folder, size_m=size_m, density_per_m2=_DENSITY_PER_M2, photo=False, street_m=_STREET_M
        )
        (folder / PROJECT_FILE).write_text(f'[rooftop]\nlidar = "lidar"\ncell_size_m = {CELL_M}\n')
    return folder


def _panels(town: Path, products: Path) -> list[object]:
    shutil.rmtree(products, ignore_errors=True)
    return [*PVASSETS, "run", town, "--select", "panels", "--products", products]


def step_seconds(store: ProductStore) -> dict[str, float]:
    """Each step's time as the run recorded it, summed over its tiles, in the graph's order."""
    seconds = {}
    with dg.DagsterInstance.from_config(str(store.dagster_home)) as instance:
        # A step's products all carry the one time.
        for name in dict.fromkeys(step.name for step in STEPS.values()):
            events = instance.fetch_materializations(dg.AssetKey(name), limit=10_000).records
            made = [one.asset_materialization.metadata for one in events]
            if times := [metadata["seconds"].value for metadata in made if "seconds" in metadata]:
                seconds[name] = sum(times)
    return seconds


def _r_sun_day_s(store: ProductStore, kept: Path) -> float:
    """On the run's own surface model. The time is kept for as long as that stays the same."""
    records = {key: store.record("surface_model", key) for key in store.keys("surface_model")}
    timed_on = [CORES, [record.digest for record in records.values()]]
    if kept.exists() and (earlier := json.loads(kept.read_text()))["timed_on"] == timed_on:
        return earlier["day_s"]
    bounds = hull([one.facts["bounds"] for one in records.values() if "bounds" in one.facts])
    heights = store.mosaic("surface_model", records, Grid.covering(bounds, CELL_M))
    with tempfile.TemporaryDirectory(dir=kept.parent) as scratch:
        surface = Path(scratch, "surface.tif")
        write_raster(heights, store.table("survey").crs, ["height"], surface)
        day_s = r_sun_day_s(surface, Path(scratch))
    kept.write_text(json.dumps({"timed_on": timed_on, "day_s": day_s}))
    return day_s


def figures(scratch: Path) -> Iterator[Figure]:
    # The kernels are compiled once for an installation, and that is not what is measured.
    run(_panels(_town(scratch / "block", 120.0), scratch / "block-products"))
    store = ProductStore(scratch / "products")
    cost = run(_panels(_town(scratch / "town", SIDE_M), store.root))

    yield Figure("A generated km² at 5 points a m², LAZ to panels", f"{cost.seconds:.1f} s")
    memory = f"{cost.peak_gb:.2f} GB"
    yield Figure("  its peak memory", memory, f"under {_MOST_GB} GB", cost.peak_gb < _MOST_GB)
    count = len(store.table("outlines", columns=["building_id"]))
    yield Figure("  buildings", f"{count:,}", f"{_LEAST_BUILDINGS:,}", count >= _LEAST_BUILDINGS)
    yield Figure("  panels", f"{len(store.table('panels', columns=['panel_id'])):,}")
    seconds = step_seconds(store)
    shown = {name: time for name, time in seconds.items() if time >= _LEAST_SHOWN_S}
    shown["the other steps"] = sum(time for name, time in seconds.items() if name not in shown)
    yield Figure(f"  in steps, summed over the {CORES} workers", f"{sum(seconds.values()):.1f} s")
    for name, time in shown.items():
        yield Figure(f"    {name}", f"{time:.1f} s")

    if shutil.which("grass") is None:
        yield Figure("  r.sun", "not run: install GRASS (Debian's grass-core)")
        return
    day_s = _r_sun_day_s(store, scratch / "r-sun.json")
    yield Figure(f"  r.sun, a day on {CORES} cores", f"{day_s:.1f} s")
    ratio = cost.seconds / day_s
    yield Figure("  LAZ to panels over r.sun's day", f"{ratio:.2f} ×", "under 1 ×", ratio < 1)
