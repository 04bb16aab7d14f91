"""What a worker does with a batch of a flight's images: read, measure and write each one once."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvassets.errors import InputError
from pvassets.formats.thermal import read_thermal
from pvassets.inspection.cameras import View
from pvassets.inspection.casting import measure_image
from pvassets.inspection.scene import Scene
from pvassets.inspection.statistics import image_tables
from pvassets.project.inspection.settings import InspectionSettings
from pvassets.resources.encodings import write_image


class Batch(NamedTuple):
    corrected: list[dict[str, Any]]
    skipped: list[dict[str, str]]
    image_arrays: pd.DataFrame
    image_panels: pd.DataFrame
    hot: pd.DataFrame


def measure_batch(
    folder: Path, work: list[tuple[View, Path]], scene: Scene, settings: InspectionSettings
) -> Batch:
    """`work` has each image's view, and the path for its corrected temperatures."""
    corrected, skipped, measured = [], [], []
    for view, target in work:
        try:
            seen_c = read_thermal(
                folder / view.image, settings.tiff_scale_k, settings.tiff_offset_c
            )
            found = measure_image(seen_c, view, scene, settings, geometry=settings.geometry_bands)
        except InputError as error:
            reason = str(error).replace(str(folder / view.image), view.image)
            skipped.append({"image": view.image, "status": "unreadable", "reason": reason})
            continue
        write_image({"temperature_c": found.temperature_c, **(found.layers or {})}, target)
        valid = found.temperature_c[~np.isnan(found.temperature_c)]
        mean_c, max_c = (valid.mean(dtype=float), valid.max()) if valid.size else (np.nan, np.nan)
        corrected.append(
            {"image": view.image, "pixels": valid.size, "mean_c": mean_c, "max_c": max_c}
        )
        measured.append(found._replace(temperature_c=None, layers=None))
    return Batch(corrected, skipped, *image_tables(measured, scene))
