"""A flight's folder as a table of cameras, with a reason for every file that is left out."""

from collections import Counter
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from pvassets.errors import InputError
from pvassets.formats.image_headers import ImageHeader, read_header
from pvassets.formats.metashape import EXPORT, NO_GEOREFERENCE
from pvassets.formats.poses import Pose
from pvassets.formats.thermal import refusal
from pvassets.geo.crs import horizontal, lon_lat, transformer
from pvassets.inspection.cameras import CAMERAS, LENS_TERMS, SKIPPED, angles_from_rotation
from pvassets.inspection.conditions import flight_conditions
from pvassets.inspection.flight_folder import Contents, flight_files, folder_contents, is_image
from pvassets.inspection.flight_pairing import Frame, Skip, name_key, pair_up, path_key
from pvassets.inspection.flight_times import image_times
from pvassets.project.inspection.cameras import CameraSettings
from pvassets.solar.sun import sun_positions

__all__ = ["flight_files", "is_image", "read_flight"]

_SAME_PLACE = np.array([1e-7, 1e-7, 0.01])  # a centimetre, in degrees and metres


def read_flight(
    folder: Path, crs: CRS | str, settings: CameraSettings, notes: list[str]
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The tables `CAMERAS`, without its glint, and `SKIPPED`. Only the images' headers are read."""
    contents = folder_contents(folder)
    frames, twins, skips = _frames(folder, contents)
    if not frames:
        raise _nothing_usable(folder, skips)
    poses = _poses(folder, contents, {name_key(frame.image) for frame in frames}, settings, notes)
    disabled = _disabled(settings, [*frames, *skips], poses, notes)
    # Disabling one of two copies settles which of them the camera means.
    spare = Counter(name_key(f.image) for f in frames) - Counter(name_key(p.label) for p in poses)
    copies = {f.image for f in frames if f.image in disabled and spare[name_key(f.image)]}
    frames = [frame for frame in frames if frame.image not in copies]
    pairs, left = pair_up(frames, poses, _accounted(poses, twins, skips), notes)
    off = copies | {f.image for f, p in pairs if {f.image, p.label} & disabled}
    off |= {skip.image for skip in left if skip.image in disabled}
    pairs, left = (
        [p for p in pairs if p[0].image not in off],
        [s for s in left if s.image not in off],
    )
    left += [Skip(image, "disabled", "is listed in `disabled_images`.") for image in sorted(off)]
    if not pairs:
        raise _nothing_usable(folder, [s for s in left if s.status != "missing"] or left)
    crs = horizontal(CRS.from_user_input(crs))
    try:
        cameras = _cameras(pairs, twins, contents.logs, crs, settings, notes)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from error
    rows = [s._replace(reason=f"{s.image} {s.reason}")._asdict() for s in sorted(skips + left)]
    return cameras, SKIPPED.table(rows)


def _accounted(poses: list[Pose], twins: dict[str, ImageHeader], skips: list[Skip]) -> set[str]:
    """The names of cameras whose own file is among the `skips`, and so is not missing."""
    sizes = {(key, twin.width, twin.height) for key, twin in twins.items()}
    cameras = {(name_key(p.label), p.lens.width, p.lens.height) for p in poses if p.lens}
    damaged = {name_key(skip.image) for skip in skips if skip.status == "unreadable"}
    return damaged | {key for key, _, _ in sizes & cameras}


def _frames(
    folder: Path, contents: Contents
) -> tuple[list[Frame], dict[str, ImageHeader], list[Skip]]:
    """The images that hold temperatures, the others by `name_key`, and why they are left out."""
    start = len(folder.parts)
    stray = "is a file that macOS leaves on copying. It can be deleted."
    skips = [Skip("/".join(path.parts[start:]), "stray", stray) for path in contents.strays]
    frames, twins = [], {}
    for path in contents.images:
        image = "/".join(path.parts[start:])
        try:
            image.encode()
            header = read_header(path)
        except UnicodeError:
            shown = image.encode(errors="replace").decode()
            skips.append(Skip(shown, "unreadable", "has a name that is not UTF-8. Rename it."))
        except InputError as error:
            skips.append(Skip(image, "unreadable", error.args[0].removeprefix(f"{path} ")))
        else:
            if not (refused := refusal(header)):
                frames.append(Frame(image, header))
                continue
            skips.append(Skip(image, *refused))
            twins[name_key(image)] = header
    return frames, twins, skips


def _nothing_usable(folder: Path, skips: list[Skip]) -> InputError:
    counts = Counter(skip.status for skip in skips if skip.status != "stray")
    if not counts:
        return InputError(f"{folder} has no images. Copy the flight's thermal TIFFs into it.")
    # Beside radiometric JPEGs, their colour twins are not the trouble.
    status = "unsupported" if "unsupported" in counts else counts.most_common(1)[0][0]
    first = next(skip for skip in skips if skip.status == status)
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    return InputError(f"{folder} has no usable image ({tally}): {first.image} {first.reason}")


def _poses(
    folder: Path, contents: Contents, names: set[str], settings: CameraSettings, notes: list[str]
) -> list[Pose]:
    """The cameras of every camera file that knows some of the images."""
    files = contents.camera_files
    if settings.camera_file:
        wanted = path_key((folder / settings.camera_file).as_posix())
        files = {path: read for path, read in files.items() if path_key(path.as_posix()) == wanted}
        if not files:
            raise InputError(f"{folder / settings.camera_file} is no camera file. {EXPORT}")
    if not files:
        others = "".join(f"; {path.name} is not one" for path in contents.other_xml[:3])
        raise InputError(f"{folder} has no camera file{others}. {EXPORT}")
    poses: list[Pose] = []
    failures: list[InputError] = []
    owners: dict[str, tuple[Path, Pose]] = {}
    for path, read in files.items():
        said: list[str] = []
        try:
            found = read(path, said)
            _check_fits(path, found, names)
        except InputError as error:
            failures.append(error)
            continue
        poses += [pose for pose in found if not _is_known(path, pose, owners)]
        owners |= {_identity(p): (path, p) for p in found if not p.status}
        notes += said
    if not poses:
        raise failures[0]
    notes += [f"Passed over: {str(e).replace(f'{folder}/', '')}" for e in failures]
    return [p for p in poses if not p.status or len(files) == 1 or _identity(p) not in owners]


def _check_fits(path: Path, poses: list[Pose], names: set[str]) -> None:
    if any(pose.crs is None and not pose.status for pose in poses):
        raise InputError(f"{path} {NO_GEOREFERENCE}")
    if not any(name_key(pose.label) in names for pose in poses):
        raise InputError(
            f"{path} names none of the thermal images: it has {poses[0].label!r}, and the folder "
            f"{min(names)!r}. Export this flight's cameras, and keep the images' names."
        )


def _identity(pose: Pose) -> str:
    return f"{pose.folder}/{name_key(pose.label)}/{pose.lens and pose.lens.width}"


def _is_known(path: Path, pose: Pose, owners: dict[str, tuple[Path, Pose]]) -> bool:
    """Whether an earlier file has this camera; it must then be in the same place."""
    if pose.status or _identity(pose) not in owners:
        return False
    other, known = owners[_identity(pose)]
    assert pose.position is not None and known.position is not None
    if (np.abs(pose.position - known.position) > _SAME_PLACE).any():
        raise InputError(
            f"{other} and {path.name} put {pose.label} in different places. Remove one, or name "
            "the right one as `camera_file` in flight.toml."
        )
    return True


def _disabled(
    settings: CameraSettings, files: list[Frame | Skip], poses: list[Pose], notes: list[str]
) -> set[str]:
    """The paths and labels that `disabled_images` means: by name, by path or by folder."""
    entries = {path_key(entry): entry for entry in settings.disabled_images}
    found, used = set(), set()
    for name in [*(f.image for f in files), *(pose.label for pose in poses)] if entries else ():
        parts = path_key(name).split("/")
        spellings = {"/".join(p) for n in range(len(parts)) for p in (parts[n:], parts[: n + 1])}
        if hits := spellings & entries.keys():
            found.add(name)
            used |= hits
    if unused := [entry for key, entry in entries.items() if key not in used]:
        notes.append(
            f"`disabled_images` matches no image of this flight: {', '.join(unused[:10])}."
        )
    return found


def _cameras(
    pairs: list[tuple[Frame, Pose]],
    twins: dict[str, ImageHeader],
    logs: list[Path],
    crs: CRS,
    settings: CameraSettings,
    notes: list[str],
) -> gpd.GeoDataFrame:
    poses = [pose for _, pose in pairs]
    xyz = _on_map(poses, crs) + np.array([0, 0, settings.camera_height_offset_m])
    middle = np.median(xyz, axis=0)
    longitude, latitude = lon_lat(crs, *middle[:2])
    times, zone = image_times(pairs, twins, (latitude, longitude), settings, notes)
    sun = sun_positions(times, latitude, longitude, float(np.clip(middle[2], -400, 6000)))
    yaw, pitch, roll = angles_from_rotation(np.array([pose.rotation for pose in poses])).T
    table = flight_conditions(logs, times, zone, settings, notes).assign(
        image=[frame.image for frame, _ in pairs],
        label=[pose.label for pose in poses],
        time_utc=times,
        sun_azimuth_deg=sun["azimuth_deg"],
        sun_elevation_deg=sun["elevation_deg"],
        camera=[pose.sensor for pose in poses],
        yaw_deg=yaw,
        pitch_deg=pitch,
        roll_deg=roll,
        **{term: [getattr(pose.lens, term) for pose in poses] for term in LENS_TERMS},
        **dict.fromkeys(("glint_x", "glint_y", "antisolar_x", "antisolar_y"), np.nan),
        geometry=shapely.points(xyz),
    )
    return CAMERAS.layer(table.sort_values(["time_utc", "image"]), crs)


def _on_map(poses: list[Pose], crs: CRS) -> NDArray[np.float64]:
    xyz = np.array([pose.position for pose in poses])
    # By identity, since comparing two systems takes a millisecond.
    for system in {id(pose.crs): pose.crs for pose in poses}.values():
        own = np.array([pose.crs is system for pose in poses])
        xyz[own, 0], xyz[own, 1] = transformer(system, crs).transform(*xyz[own, :2].T)
    if not np.isfinite(xyz).all():
        raise InputError(
            f"the cameras lie outside {crs.name}. Check that it is this plant's flight."
        )
    return xyz
