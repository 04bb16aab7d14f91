"""The files of scenes, on disk or in a zip, which is read in place."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from pvassets.errors import InputError

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".jp2": "JP2OpenJPEG", ".img": "HFA", ".vrt": "VRT"}
# A whole product is about 1 GB in some 150 files, and its metadata 60 kB.
_MAX_MEMBERS = 20_000
_MAX_BYTES = 20 * 2**30
_MAX_RATIO = 200
_ANY_RATIO_BYTES = 2**28
_MAX_TEXT_BYTES = 2**23
_ZIP_FAILURES = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Entry:
    """A file, or with `member` a file within that zip."""

    file: Path
    member: str = ""

    @property
    def path(self) -> PurePath:
        """Where it would lie if the zip were a folder."""
        return self.file / self.member.replace("\\", "/").lstrip("/")

    def __str__(self) -> str:
        return f"{self.path.name} in {self.file}" if self.member else str(self.file)

    def read(self) -> bytes:
        """The bytes of a file of metadata."""
        try:
            if self.member:
                with zipfile.ZipFile(self.file) as archive, archive.open(self.member) as inner:
                    data = inner.read(_MAX_TEXT_BYTES + 1)
            else:
                with self.file.open("rb") as stream:
                    data = stream.read(_MAX_TEXT_BYTES + 1)
        except _ZIP_FAILURES as error:
            raise InputError(f"{self} cannot be read ({error}). Download it again.") from None
        if len(data) > _MAX_TEXT_BYTES:
            raise InputError(f"{self} is too large to be a scene's metadata. Download it again.")
        return data

    @contextmanager
    def opened(self) -> Iterator[DatasetReader]:
        file = self.file.absolute()
        source = f"/vsizip/{file}/{self.path.relative_to(self.file)}" if self.member else file
        try:
            with rasterio.Env():
                with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                    data = rasterio.open(source, driver=DRIVERS[self.path.suffix.lower()])
                with data:
                    yield data
        except RasterioError as error:
            raise InputError(
                f"{self} is cut short, damaged or not a raster ({error.__cause__ or error}). "
                "Download it again."
            ) from None


def entries_of(path: Path) -> list[Entry]:
    """The file itself, or all that a zip holds."""
    if path.suffix.lower() != ".zip":
        return [Entry(path)]
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except _ZIP_FAILURES:
        raise InputError(f"{path} is cut short or not a zip. Download it again.") from None
    size = sum(member.file_size for member in members)
    most = min(_MAX_BYTES, max(_ANY_RATIO_BYTES, _MAX_RATIO * path.stat().st_size))
    if len(members) > _MAX_MEMBERS or size > most:
        raise InputError(
            f"{path} would expand to {size / 1e6:,.0f} MB in {len(members):,} files, which is out "
            "of proportion for a scene. If you trust it, unpack it and give the folder."
        )
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} is locked with a password. Unpack it and give the folder.")
    entries = [Entry(path, member.filename) for member in members if not member.is_dir()]
    # A virtual raster may point at anything, inside the zip or not.
    return [entry for entry in entries if entry.path.suffix.lower() != ".vrt"]
