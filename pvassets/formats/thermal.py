"""Thermal images as temperatures."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from pvassets.errors import InputError
from pvassets.formats.image_headers import ImageHeader, read_header

# What the middle of an outdoor frame can be. The sky, a glint or a fire may lie far outside it.
_MEDIAN_C = (-70.0, 150.0)
_PIXEL_C = (-273.0, 2000.0)
_MAX_PIXELS = 50_000_000
_SCALES = (
    "0.04 or 0.01 with -273.15 for FLIR's two gains, and 0.1 or 0.01 with 0 for tenths or "
    "hundredths of a degree"
)


def refusal(header: ImageHeader) -> tuple[str, str] | None:
    """Why an image gives no temperatures, if so: a status, and the rest of a sentence."""
    if header.format == "radiometric_jpeg":
        return "unsupported", (
            "is a radiometric JPEG, which cannot be read yet. Convert it to a 16-bit or float "
            "TIFF of the same name with its maker's software."
        )
    if header.format != "tiff" or header.bits <= 8 or header.bands > 2:
        kind = "a colour picture" if header.bands > 2 else f"a grey {header.bits}-bit picture"
        return "not_thermal", (
            f"is {kind}, which holds no temperatures. Export the thermal frames as 16-bit or "
            "float TIFFs."
        )
    if header.width * header.height > _MAX_PIXELS:
        return "not_thermal", "is too large to be one frame. Give the frames, not their mosaic."
    return None


def read_thermal(
    path: Path, scale_k: float = 0.04, offset_c: float = -273.15
) -> NDArray[np.float32]:
    """The temperatures as seen, in °C, (height, width); NaN where the file has none.

    Integers are `scale_k * count + offset_c`, and floats are °C already. Pixels stay as they are
    stored, whatever the orientation tag says, since calibrations refer to them so.
    """
    if refused := refusal(header := read_header(path)):
        raise InputError(f"{path} {refused[1]}")
    stored, nodata = _tiff_band(path, header)
    counts = stored.dtype.kind != "f"
    with np.errstate(over="ignore", invalid="ignore"):
        seen_c = stored.astype(np.float32, copy=False)
        if counts:
            seen_c *= np.float32(scale_k)
            seen_c += np.float32(offset_c)
        if nodata is not None:
            seen_c[stored == nodata] = np.nan
    # Fill that no tag declares, such as -9999 or a count of 0 K, is no reason to doubt the scale.
    for sample in (seen_c[::13, ::13], seen_c):
        if (sample := sample[(sample > _PIXEL_C[0]) & (sample < 1e30)]).size:
            break
    else:
        raise InputError(f"{path} is blank. Export it again, or remove it.")
    _check_scale(path, float(np.median(sample)), counts)
    if not _PIXEL_C[0] < seen_c.min() <= seen_c.max() < _PIXEL_C[1]:
        seen_c[(seen_c <= _PIXEL_C[0]) | (seen_c >= _PIXEL_C[1])] = np.nan
    return seen_c


def _tiff_band(path: Path, header: ImageHeader) -> tuple[NDArray[np.generic], float | None]:
    try:
        if header.plain:  # as most cameras write it; opening it in GDAL takes twice as long
            kind, offset = header.plain
            pixels = np.fromfile(path, kind, header.width * header.height, offset=offset)
            return pixels.reshape(header.height, header.width), None
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            # GDAL would list the thousands of files beside each frame, in search of sidecars.
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
            rasterio.open(Path(path).absolute(), driver="GTiff", GEOREF_SOURCES="NONE") as file,
        ):
            return file.read(1), file.nodata
    except (RasterioError, OSError, ValueError) as error:
        raise InputError(f"{path} is damaged or cut short. Copy it again.") from error


def _check_scale(path: Path, median_c: float, counts: bool) -> None:
    if _MEDIAN_C[0] <= median_c <= _MEDIAN_C[1]:
        return
    if counts:
        remedy = f"Set `tiff_scale_k` and `tiff_offset_c` to the camera's: {_SCALES}."
    else:
        unit = "kelvins" if 200 < median_c < 400 else "raw counts"
        remedy = f"It seems to hold {unit}, and a float TIFF must hold °C. Export it again in °C."
    raise InputError(f"{path} reads {median_c:,.0f} °C, which no plant can be. {remedy}")
