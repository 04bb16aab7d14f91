"""Placing a flight: its cameras read and aligned and, where no plant is given, its panels found."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from pvassets.assets.inspection.flight import Flight
from pvassets.errors import InputError
from pvassets.geo.crs import lon_lat, metric_crs
from pvassets.inspection.flight import read_flight
from pvassets.inspection.plant import PLANT_ARRAYS, PLANT_PANELS, PLANT_PARTS, Plant, plant_frame
from pvassets.inspection.tracker_turning import turned_plant
from pvassets.inspection.trackers import find_tracker_log, tracker_angles
from pvassets.project.inspection.alignment import AlignmentSettings
from pvassets.project.inspection.cameras import CameraSettings
from pvassets.project.inspection.detection import DetectionSettings

# Worker processes take some seconds to start, which matching fewer frames does not repay.
_HEAVY_IMAGES = 150


class Placed(NamedTuple):
    cameras: gpd.GeoDataFrame
    unused: pd.DataFrame
    plant: Plant
    """The one given, the one found, or an empty one."""
    ground_m: float
    """The height of what the frames show."""
    no_plant: str = ""
    """Why no panels were found."""


def no_plant(crs: CRS | str = "EPSG:4326") -> Plant:
    return Plant(*(schema.layer([], crs) for schema in (PLANT_ARRAYS, PLANT_PARTS, PLANT_PANELS)))


def placing_uses(flight: Flight) -> Any:
    chosen = flight.chosen(CameraSettings, AlignmentSettings, DetectionSettings)
    return flight.content(), chosen, flight.project.settings.crs


def read_cameras(
    flight: Flight, crs: CRS | None, notes: list[str]
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """In `crs`; else in the project's system if that is metric, or in the cameras' UTM zone."""
    if crs is None and (wished := flight.project.crs):
        found, _ = read_flight(flight.folder, None, flight.settings, [])
        crs = metric_crs(wished, *lon_lat(found.crs, *found.total_bounds[:2]))
    return read_flight(flight.folder, crs, flight.settings, notes)


def place(flight: Flight, plant: Plant | None, notes: list[str], binding: bool = True) -> Placed:
    """A plant that is not `binding` was found in another flight, which may have been elsewhere."""
    cameras, unused = read_cameras(flight, plant.panels.crs if plant else None, notes)
    refined = (cameras["pose_source"] == "tags").any() or flight.settings.align_poses == "all"
    if plant and not refined and (binding or _is_over(cameras, plant)):
        return Placed(cameras, unused, plant, np.nan)

    # OpenCV is slow to import, and oriented flights over a known plant do without it.
    from pvassets.inspection.align import align_flight
    from pvassets.inspection.detect import plant_from_frames

    assert flight.compute is not None
    spread = flight.compute.spread(len(cameras) > _HEAVY_IMAGES)
    picture, settings = flight.frames.picture, flight.settings
    standing = plant and _as_it_stood(flight, plant, cameras)
    cameras, points, on_plant = align_flight(cameras, picture, standing, settings, notes, spread)
    ground_m = float(np.median(points[:, 2])) if len(points) else np.nan
    if plant and (binding or on_plant):
        return Placed(cameras, unused, plant, ground_m)
    try:
        found = plant_from_frames(cameras, points, picture, settings, notes, spread)
    except InputError as error:
        return Placed(cameras, unused, no_plant(cameras.crs), ground_m, str(error))
    return Placed(cameras, unused, found, ground_m)


def _as_it_stood(flight: Flight, plant: Plant, cameras: gpd.GeoDataFrame) -> Plant:
    """With its trackers, if any, as they were in the middle of the flight."""
    log = find_tracker_log(flight.folder, flight.settings)
    angles = tracker_angles(cameras, plant, log, flight.settings, [])
    usual = angles.groupby("array_id")["angle_deg"].median().to_dict()
    return turned_plant(plant, plant_frame(plant), usual) if usual else plant


def _is_over(cameras: gpd.GeoDataFrame, plant: Plant) -> bool:
    return bool(plant.arrays.sindex.query(cameras.geometry, "dwithin", distance=30).size)
