"""One small flight as OpenSfM, COLMAP and Pix4D write it."""

import json
import struct

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer
from scipy.spatial.transform import Rotation

UTM = CRS.from_epsg(25830)
# 2.45° east of the zone's meridian, where the grid is turned by 1.55°.
OFFSET = np.array([711_800.0, 4_331_800.0, 0.0])
GRID = np.array([[x, y, 70.0] for x in (0, 20, 40) for y in (0, 15, 30)])
NAMES = [f"DJI 20250515_1110{n:02}.tif" for n in range(len(GRID))]
# From the map's axes to those of a camera that looks down with its top to grid north.
DOWN = np.diag([1.0, -1, -1])
TO_DEGREES = Transformer.from_crs(UTM, 4326, always_xy=True)


def places(centres=GRID):
    return np.stack(TO_DEGREES.transform(*(centres + OFFSET).T), axis=-1)


def words(*values):
    return " ".join(map(repr, np.hstack([np.ravel(v) for v in values]).tolist()))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def write_images(folder, where=None, size=(32, 24), pitch=-90):
    folder.mkdir(parents=True, exist_ok=True)
    for n, name in enumerate(NAMES):
        tags = {}
        if where is not None:
            keys = ("GpsLongitude", "GpsLatitude", "AbsoluteAltitude", "GimbalPitchDegree")
            pairs = zip(keys, [*where[n], pitch], strict=True)
            tags[700] = "".join(f"<dji:{k}>{v}</dji:{k}>" for k, v in pairs).encode()
        Image.new("I;16", size, 7500).save(folder / name, tiffinfo=tags)


def write_colmap(folder, centres=GRID, turn=DOWN, camera="PINHOLE 32 24 40 40 17 12"):
    x, y, z, w = Rotation.from_matrix(turn).as_quat()
    rows = [
        f"{n + 1} {words(w, x, y, z, -turn @ centre)} 1 {name}\n" + "1 2 3 4 5 6 7 8 9 1 2 -1" * n
        for n, (name, centre) in enumerate(zip(NAMES, centres, strict=True))
    ]
    write(folder / "cameras.txt", f"# Camera list\n1 {camera}\n")
    write(folder / "points3D.txt", "# 3D point list\n")
    return write(folder / "images.txt", "\n".join(rows) + "\n")


def write_loose_colmap(folder, centres=GRID):
    """In axes, a scale and an origin of its own."""
    turn = Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
    return write_colmap(folder, centres @ turn.T / 7 + 3, DOWN @ turn.T)


def write_colmap_binary(folder):
    """With the images of `write_colmap`."""
    data = struct.pack("<Q", len(NAMES))
    for n, (name, centre) in enumerate(zip(NAMES, GRID, strict=True)):
        data += struct.pack("<I7dI", n + 1, 0, 1, 0, 0, *(-DOWN @ centre), 1) + name.encode()
        data += struct.pack("<xQ", n) + struct.pack("<ddq", 1, 2, -1) * n
    (folder / "cameras.bin").write_bytes(struct.pack("<QIiQQ4d", 1, 1, 1, 32, 24, 40, 40, 17, 12))
    (folder / "images.bin").write_bytes(data)
    return folder / "images.bin"


def write_pix4d(folder, crs=UTM, unit=1.0, terms=(0.1, 0, 0, 0, 0)):
    blocks = [
        f"{name} 32 24\n40 0 17\n0 40 12\n0 0 1\n{words(terms[:3])}\n{words(terms[3:])}\n"
        f"{words(centre / unit)}\n" + "".join(f"{words(row)}\n" for row in DOWN)
        for name, centre in zip(NAMES, GRID, strict=True)
    ]
    write(folder / "a_offset.xyz", words(OFFSET / unit))
    write(folder / "a_pmatrix.txt", f"{NAMES[0]} 1 2 3")
    if crs:
        write(folder / "a_wkt.prj", crs.to_wkt("WKT1_GDAL"))
    header = "fileName imageWidth imageHeight \ncamera matrix K [3x3]\n\n"
    return write(folder / "a_calibrated_camera_parameters.txt", header + "".join(blocks))


LENS = {"projection_type": "perspective", "width": 32, "height": 24, "focal": 1.25, "k1": 0.1}


def write_opensfm(path, origin=(0, 0, 0), centres=GRID, turn=DOWN, fixes=None, lens=LENS):
    rotation = Rotation.from_matrix(turn).as_rotvec().tolist()
    shots = {
        name: {"rotation": rotation, "translation": (-turn @ centre).tolist(), "camera": "v2 a"}
        | ({} if fixes is None else {"gps_position": fixes[n].tolist(), "gps_dop": 5})
        for n, (name, centre) in enumerate(zip(NAMES, centres, strict=True))
    }
    keys = ("longitude", "latitude", "altitude")
    reference = dict(zip(keys, places(np.array([origin]))[0], strict=True))
    part = {"cameras": {"v2 a": lens}, "shots": shots, "reference_lla": reference}
    return write(path, json.dumps([part], indent=4))


def write_odm_shots(folder):
    features = [
        {
            "type": "Feature",
            "properties": {
                "filename": name,
                "camera": "v2 a",
                "translation": (centre + OFFSET).tolist(),
                "rotation": [np.pi, 0, 0],
            },
            "geometry": {"type": "Point", "coordinates": place.tolist()},
        }
        for name, centre, place in zip(NAMES, GRID, places(), strict=True)
    ]
    write(folder / "cameras.json", json.dumps({"a": LENS}))
    layer = {"type": "FeatureCollection", "features": features}
    return write(folder / "odm_report" / "shots.geojson", json.dumps(layer))
