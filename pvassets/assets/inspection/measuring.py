"""What a worker does with a batch of a flight's images: read, measure and write each one once."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvassets.errors import InputError
from pvassets.inspection.cameras import View
from pvassets.inspection.frames import Frames
from pvassets.inspection.scene import Scene
from pvassets.inspection.statistics import image_tables
from pvassets.inspection.tracker_turning import measure_tracked
from pvassets.project.inspection.settings import InspectionSettings
from pvassets.resources.encodings import write_image


class Batch(NamedTuple):
    corrected: list[dict[str, Any]]
    skipped: list[dict[str, str]]
    image_arrays: pd.DataFrame
    image_panels: pd.DataFrame
    hot: pd.DataFrame


class Work(NamedTuple):
    view: View
    angles: dict[str, float] | None
    """Of the trackers, by array."""
    target: Path
    """For the corrected temperatures."""


def measure_batch(
    frames: Frames, work: list[Work], scene: Scene, settings: InspectionSettings
) -> Batch:
    corrected, skipped, measured = [], [], []
    for view, angles, target in work:
        try:
            seen_c = frames.seen_c(view.image)
            found = measure_tracked(seen_c, view, scene, angles, settings, settings.geometry_bands)
        except InputError as error:
            reason = str(error).replace(str(frames.folder / view.image), view.image)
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
