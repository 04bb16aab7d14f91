"""A flight's TIFFs with a drone's tags in place of their camera file."""

import numpy as np
from PIL import ExifTags, Image

_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
    'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description '
    'xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/" {}/></rdf:RDF></x:xmpmeta>'
)


def _sexagesimal(degrees):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return (*divmod(minutes, 60), seconds)


def write_tagged(source, target, cameras, ground_m, error_m, error_deg, seed):
    """Each tag is off by a random error of its own, and all by one more."""
    rng, tags, gps = np.random.default_rng(seed), ExifTags.Base, ExifTags.GPS
    errors = (rng.normal(size=6) + rng.normal(size=(len(cameras), 6))) / np.sqrt(2)
    xyz = cameras.get_coordinates(include_z=True).to_numpy() + error_m * errors[:, :3]
    places = cameras.set_geometry(cameras.geometry.from_xy(*xyz.T, crs=cameras.crs)).to_crs(4326)
    for camera, error in zip(places.itertuples(), error_deg * errors[:, 3:], strict=True):
        at = camera.geometry
        drone = {
            "AbsoluteAltitude": at.z,
            "RelativeAltitude": at.z - ground_m,
            "GimbalYawDegree": camera.yaw_deg + error[0],
            "GimbalPitchDegree": camera.pitch_deg + error[1],
            "GimbalRollDegree": camera.roll_deg + error[2],
        }
        exif = {}
        exif[700] = _XMP.format(
            " ".join(f'drone-dji:{k}="{v:+.3f}"' for k, v in drone.items())
        ).encode()
        exif[tags.Model] = "XT2"
        exif[tags.ExifOffset] = {tags.FocalLength: 13.0}
        exif[tags.GPSInfo] = {
            gps.GPSLatitudeRef: "NS"[at.y < 0],
            gps.GPSLatitude: _sexagesimal(at.y),
            gps.GPSLongitudeRef: "EW"[at.x < 0],
            gps.GPSLongitude: _sexagesimal(at.x),
            gps.GPSAltitude: at.z,
        }
        (target / camera.image).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.array(Image.open(source / camera.image))).save(
            target / camera.image, tiffinfo=exif
        )
