"""LAS and LAZ point clouds, read in chunks and turned into metres."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from lazrs import LazrsError
from pyproj import CRS

from pvassets.errors import InputError
from pvassets.formats.las_crs import cloud_crs
from pvassets.geo.crs import transformer
from pvassets.geo.grid import Bounds
from pvassets.geo.points import NOISE, Points

CHUNK_POINTS = 2_000_000
_DAMAGED = "Download or copy it again, or take it out of `lidar` in pvassets.toml."


@dataclass(frozen=True)
class CloudFile:
    """What a cloud's header says."""

    path: Path
    points: int
    crs: CRS
    bounds: Bounds
    """In the units of `crs`."""
    xy_scale: float
    """Turns stored x and y into the units of `crs`; 1 unless the file overrides that unit."""
    z_scale: float
    """Turns stored heights into metres."""
    notes: tuple[str, ...]


@contextmanager
def _opened(path: Path) -> Iterator[laspy.LasReader]:
    try:
        with laspy.open(path) as reader:
            yield reader
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror or error}). {_DAMAGED}") from None
    except (laspy.LaspyException, LazrsError, ValueError, EOFError, struct.error) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a LAS or LAZ file ({error}). {_DAMAGED}"
        ) from None


def _is_cut_short(path: Path, header: laspy.LasHeader) -> bool:
    size, start = path.stat().st_size, header.offset_to_point_data
    if not header.point_count:
        return False
    if not header.are_points_compressed:
        return bool(size < start + header.point_count * header.point_format.size)
    # A LAZ file's points begin with the position of the chunk table that follows them.
    with path.open("rb") as file:
        file.seek(start)
        table_at = int.from_bytes(file.read(8), "little", signed=True)
    return bool(size < max(table_at, start) + 8)


def describe_cloud(path: Path, default_crs: CRS | None) -> CloudFile:
    """Read a header, and refuse a file that is cut short or that cannot be placed."""
    with _opened(path) as reader:
        header = reader.header
        if _is_cut_short(path, header):
            raise InputError(
                f"{path} is truncated: it ends before its {header.point_count:,} points do. "
                + _DAMAGED
            )
    found = cloud_crs(path, header, default_crs)
    west, south, east, north = (
        float(value) * found.xy_scale for value in (*header.mins[:2], *header.maxs[:2])
    )
    if found.crs.is_geographic and max(abs(south), abs(north)) > 90:
        raise InputError(
            f"{path} has coordinates such as {east:.0f}, {north:.0f}, which are not the degrees of "
            f"{found.crs.name}. Set `crs` in pvassets.toml to the survey's projected system."
        )
    bounds = west, south, east, north
    return CloudFile(
        path, header.point_count, found.crs, bounds, found.xy_scale, found.z_scale, found.notes
    )


def read_points(cloud: CloudFile, crs: CRS, chunk_points: int = CHUNK_POINTS) -> Iterator[Points]:
    """The points in `crs`, chunk by chunk, without those classed as noise or withheld."""
    seen = 0
    with _opened(cloud.path) as reader:
        for chunk in reader.chunk_iterator(chunk_points):
            seen += len(chunk)
            classes = np.asarray(chunk.classification, np.uint8)
            keep = ~np.isin(classes, NOISE) & (np.asarray(chunk.withheld) == 0)
            x, y, z = (np.asarray(axis)[keep] for axis in (chunk.x, chunk.y, chunk.z))
            x, y = x * cloud.xy_scale, y * cloud.xy_scale
            if not cloud.crs.equals(crs, ignore_axis_order=True):
                x, y = transformer(cloud.crs, crs).transform(x, y)
            if not (np.isfinite(x).all() and np.isfinite(y).all()):
                raise InputError(
                    f"{cloud.path} has points outside the area of {cloud.crs.name}. "
                    "Check the file's coordinate system, and `crs` in pvassets.toml."
                )
            yield Points(x, y, z * cloud.z_scale, classes[keep])
    if seen < cloud.points:
        raise InputError(
            f"{cloud.path} is truncated: it holds {seen:,} of {cloud.points:,} points. {_DAMAGED}"
        )
