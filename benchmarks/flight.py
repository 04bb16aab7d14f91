"""A flight the size of the published one, from its folder to its anomalies."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import PVASSETS, Figure, run
from pvassets.demo.plant import write_plant
from pvassets.resources.store import ProductStore

IMAGES, ARRAYS = 5313, (11, 7)
PUBLISHED_S = 106 * 60
SETTINGS = '[inspection]\narrays = "arrays.gpkg"\ndsm = "dsm.tif"\ndtm = "dtm.tif"\n'


def figures(scratch: Path) -> Iterator[Figure]:
    small, large = scratch / "small", scratch / "large"
    write_plant(small)
    plant = write_plant(large, arrays=ARRAYS, columns=40, images=IMAGES, faults=100)
    for folder in (small, large):
        (folder / "pvassets.toml").write_text(SETTINGS)
    # The kernels are compiled once for an installation, and that is not what is measured.
    run([*PVASSETS, "run", small, "--select", "anomalies"])
    cost = run([*PVASSETS, "run", large, "--select", "anomalies"])
    name = f"A flight of {IMAGES:,} images over 77 arrays, to its anomalies"
    yield Figure(name, f"{cost.seconds:.0f} s", "about 180 s", cost.seconds <= 200)
    yield Figure("  the published 106 minutes over that", f"{PUBLISHED_S / cost.seconds:.0f} ×")
    yield Figure("  its peak memory", f"{cost.peak_gb:.2f} GB", "under 2 GB", cost.peak_gb < 2)
    found = len(ProductStore(large / "products").table("anomalies"))
    yield Figure("  anomalies found, of those planted", f"{found} of {len(plant.faults)}")
    yield Figure("  and then its report", f"{run([*PVASSETS, 'run', large]).seconds:.0f} s")
