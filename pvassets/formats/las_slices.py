"""A stretch of a LAS or LAZ file, so that several workers can share the reading of one."""

from collections.abc import Iterator

import numpy as np
from pyproj import CRS

from pvassets.errors import InputError
from pvassets.formats.las import _DAMAGED, CloudFile, _opened
from pvassets.geo.crs import transformer
from pvassets.geo.points import NOISE, Points

_CHUNK_POINTS = 500_000


def read_slice(cloud: CloudFile, crs: CRS, start: int, stop: int) -> Iterator[Points]:
    """As `read_points`, for the points from number `start` to before `stop`."""
    stop = min(stop, cloud.points)
    with _opened(cloud.path) as reader:
        if start:
            reader.seek(start)
        for first in range(start, stop, _CHUNK_POINTS):
            wanted = min(_CHUNK_POINTS, stop - first)
            chunk = reader.read_points(wanted)
            if len(chunk) < wanted:
                raise InputError(
                    f"{cloud.path} is truncated: it ends before its {cloud.points:,} points do. "
                    + _DAMAGED
                )
            x, y = (np.asarray(axis) * cloud.xy_scale for axis in (chunk.x, chunk.y))
            classes = np.array(chunk.classification, np.uint8)
            points = Points(x, y, np.asarray(chunk.z) * cloud.z_scale, classes)
            keep = ~np.isin(classes, NOISE, kind="sort") & (np.asarray(chunk.withheld) == 0)
            if cloud.has_strays:
                west, south, east, north = cloud.bounds
                keep &= (x >= west) & (x <= east) & (y >= south) & (y <= north)
            yield _placed(points if keep.all() else points.take(keep), cloud, crs)


def _placed(points: Points, cloud: CloudFile, crs: CRS) -> Points:
    if cloud.crs.equals(crs, ignore_axis_order=True):
        return points
    x, y = transformer(cloud.crs, crs).transform(points.x, points.y)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(
            f"{cloud.path} has points outside the area of {cloud.crs.name}. "
            "Check the file's coordinate system, and `crs` in pvassets.toml."
        )
    return Points(x, y, points.z, points.classification)
