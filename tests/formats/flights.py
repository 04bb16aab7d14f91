"""Small flights for the tests of their readers."""

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer
from scipy.spatial.transform import Rotation

PLACE = (-0.55, 39.11, 70.0)
SIZE = (32, 24)
SCALE = 2.5
TURN = Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
# Straight down, with the top of the frame to the north.
NADIR = np.diag([1.0, -1, -1])


def numbers(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def geocentric(place):
    return np.array(Transformer.from_crs(4979, 4978, always_xy=True).transform(*place))


def chunk_transform(place=PLACE):
    return (
        f"<transform><rotation>{numbers(TURN)}</rotation><scale>{SCALE}</scale>"
        f"<translation>{numbers(geocentric(place))}</translation></transform>"
    )


def pose(offset=(0, 0, 0), rotation=NADIR, place=PLACE):
    """A camera's transform, `offset` metres east, north and up from the place."""
    steps = [
        geocentric(np.add(place, step)) - geocentric(place) for step in np.diag([1e-6, 1e-6, 1])
    ]
    to_chunk = TURN.T @ (steps / np.linalg.norm(steps, axis=1, keepdims=True)).T
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = to_chunk @ rotation, to_chunk @ offset / SCALE
    return f"<transform>{numbers(matrix)}</transform>"


def camera(key, label, inner=None, sensor=0, more=""):
    inner = pose((key, 0, 0)) if inner is None else inner
    return f'<camera id="{key}" sensor_id="{sensor}" label="{label}" {more}>{inner}</camera>'


def sensor(key=0, size=SIZE, terms="<f>40</f><cx>1</cx>", inner="", kind="frame"):
    return (
        f'<sensor id="{key}" label="sensor {key}" type="{kind}">'
        f'<resolution width="{size[0]}" height="{size[1]}"/>'
        f'<calibration class="initial"><f>99</f></calibration>'
        f'<calibration class="adjusted">{terms}</calibration>{inner}</sensor>'
    )


def write_cameras(path, cameras, sensors=None, crs="EPSG:25830", rest=None):
    wkt = crs if crs.startswith("LOCAL") else CRS(crs).to_wkt("WKT1_GDAL")
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<document version="2.0.0"><chunk label="1">'
        f"<sensors>{sensors or sensor()}</sensors><cameras>{''.join(cameras)}</cameras>"
        f"<reference>{wkt}</reference>{chunk_transform() if rest is None else rest}"
        "</chunk></document>",
        encoding="utf-8",
    )
    return path


def write_frame(path, taken=None, zone=None, size=SIZE, mode="I;16"):
    """An image at 26.85 °C, unless the mode makes it a mere picture."""
    path.parent.mkdir(parents=True, exist_ok=True)
    exif = Image.Exif()
    if taken:
        exif[0x8769] = {0x9003: taken} | ({0x9011: zone} if zone else {})
    Image.new(mode, size, 7500 if mode == "I;16" else 90).save(path, exif=exif.tobytes())
    return path
