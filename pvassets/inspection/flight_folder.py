"""Which files of a flight's folder count, and what kind each one is."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pvassets.formats.metashape import is_metashape, read_metashape
from pvassets.formats.poses import Pose

IMAGE_SUFFIXES = (".tif", ".tiff", ".jpg", ".jpeg", ".rjpg", ".png")
_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".xlsx", ".xls")
_HEAD_BYTES = 4096
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information")

PoseReader = Callable[[Path, list[str]], list[Pose]]

# Each source of poses: how its file starts, and its reader.
_POSE_SOURCES: tuple[tuple[Callable[[bytes], bool], PoseReader], ...] = (
    (is_metashape, read_metashape),
)


class Contents(NamedTuple):
    """A flight's files by kind, each in the order of their paths."""

    images: list[Path]
    strays: list[Path]
    """The `._` files that macOS leaves beside images."""
    camera_files: dict[Path, PoseReader]
    other_xml: list[Path]
    logs: list[Path]
    """Tables, which may turn out to be something else."""
    settings: list[Path]


def is_image(path: Path) -> bool:
    """Whether a file is named like an image."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")


def flight_files(folder: Path) -> list[Path]:
    """Every file that bears on a flight's results, sorted."""
    return sorted(path for kind in folder_contents(folder) for path in kind)


def folder_contents(folder: Path) -> Contents:
    found = Contents([], [], {}, [], [], [])
    for path in _walk(folder):
        name, suffix = path.name.lower(), path.suffix.lower()
        if is_image(path):
            found.images.append(path)
        elif name.startswith("._") and suffix in IMAGE_SUFFIXES:
            found.strays.append(path)
        elif name.startswith((".", "~$")) or name.endswith((".aux.xml", ".xmp")):
            continue
        elif name == "flight.toml":
            found.settings.append(path)
        elif reader := _pose_reader(path):
            found.camera_files[path] = reader
        elif suffix == ".xml":
            found.other_xml.append(path)
        elif suffix in _LOG_SUFFIXES:
            found.logs.append(path)
    return found


def _walk(folder: Path) -> list[Path]:
    files, visited = [], set()
    for root, folders, names in os.walk(folder, followlinks=True):
        here = Path(root)
        # A link may lead back up the tree.
        if (real := here.resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(n for n in folders if n[0] != "." and n not in _SYSTEM_FOLDERS)
        files += [path for name in sorted(names) if (path := here / name).is_file()]
    return files


def _pose_reader(path: Path) -> PoseReader | None:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return None
    return next((reader for knows, reader in _POSE_SOURCES if knows(head)), None)
