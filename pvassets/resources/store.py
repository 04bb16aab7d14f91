"""Where products live, and what is known of each."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from pvassets.errors import ProductError
from pvassets.geo.grid import Grid, Raster
from pvassets.names import fits_a_file, marked
from pvassets.resources import encodings
from pvassets.resources.files import PARTIAL, file_digest, fingerprint, replacing
from pvassets.resources.space import disk_full

WHOLE = "all"
"""The partition key of a product that has no partitions."""

# Keys become file names. Dagster does not check them.
_SAFE_KEY = re.compile(r"(?!\.)[^/\\:*?\"<>|\x00-\x1f]{1,120}")


@dataclass(frozen=True)
class Record:
    """How one partition of a product was made."""

    fingerprint: str
    """Of the code, settings and inputs. It is the partition's data version."""
    files: dict[str, tuple[int, int, str]]
    """Size, time and digest, by path from the store's root. The product's own file is first."""
    facts: dict[str, Any]
    notes: list[str]

    @cached_property
    def digest(self) -> str:
        """Of the content. Where work redone gives the same again, later steps are spared."""
        return fingerprint([next(iter(self.files.values()))[2], self.facts, self.notes])


@dataclass(frozen=True)
class ProductStore:
    """`<root>/<asset>/<partition>.parquet` or `.tif`; records and caches are in hidden folders."""

    root: Path

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def exports(self) -> Path:
        return self.root / "exports"

    @property
    def cache(self) -> Path:
        return self.root / ".cache"

    @property
    def dagster_home(self) -> Path:
        return self.root / ".dagster"

    @property
    def lock_path(self) -> Path:
        return self.cache / "run.lock"

    @property
    def unfinished(self) -> Path:
        """A file that is there while a run writes, and after one was cut short."""
        return self.cache / "run.unfinished"

    @property
    def aside(self) -> "ProductStore":
        """Products that are no longer current, and that no table, report or map shows."""
        return ProductStore(self.root / ".aside")

    def path(self, asset: str, key: str, suffix: str = ".parquet") -> Path:
        return self.root / asset / f"{_checked(key)}{suffix}"

    def folder(self, asset: str, key: str) -> Path:
        """For a partition that is many files."""
        return self.root / asset / _checked(key)

    def preview_path(self, asset: str, key: str) -> Path:
        return self.root / ".records" / asset / f"{_checked(key)}.png"

    def _record_path(self, asset: str, key: str, suffix: str = ".json") -> Path:
        return self.root.joinpath(".records", asset, f"{_checked(key)}{suffix}")

    def keys(self, asset: str) -> list[str]:
        """The partitions that have a file."""
        files = (self.root / asset).glob("[!.]*")
        return sorted(
            path.stem for path in files if path.suffix in (".parquet", ".tif") and path.is_file()
        )

    def traces(self, asset: str) -> list[str]:
        """The partitions of which anything is left: a file, a record or a claim."""
        records = (self.root / ".records" / asset).glob("[!.]*")
        return sorted({*self.keys(asset), *(path.stem for path in records)})

    def tables(self) -> dict[str, list[Path]]:
        """The files of every table."""
        found: dict[str, list[Path]] = {}
        for path in sorted(self.root.glob("[!.]*/[!.]*.parquet")):
            found.setdefault(path.parent.name, []).append(path)
        return found

    def lock(self) -> FileLock:
        """Held while products are made, so that two runs take turns."""
        with self.writable():
            self.cache.mkdir(parents=True, exist_ok=True)
        return FileLock(self.lock_path, thread_local=False)

    @contextmanager
    def writable(self, out: Path | None = None) -> Iterator[None]:
        """Turns a full disk or a read-only folder, this one or `out`, into an error."""
        try:
            yield
        except OSError as error:
            folder, option = (out, "--out") if out else (self.root, "--products")
            raise disk_full(error, folder, option) or ProductError(
                f"Cannot write in {folder} ({error.strerror or error}). Check that you may, "
                f"or choose another folder with {option}."
            ) from None

    def record(self, asset: str, key: str = WHOLE) -> Record | None:
        try:
            return Record(**json.loads(self._record_path(asset, key).read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def facts(self, asset: str, key: str = WHOLE) -> dict[str, Any]:
        if record := self.record(asset, key):
            return record.facts
        raise ProductError(f"{self.root} has no {asset} yet. Make it with `pvassets run`.")

    def stamp(self, asset: str) -> tuple[int, int] | None:
        """Changes whenever a product with no partitions is made again: a key for caches."""
        try:
            stat = self._record_path(asset, WHOLE).stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns

    def is_intact(self, record: Record) -> bool:
        """Whether the files are still the ones that were written."""
        for name, (size, written_ns, digest) in record.files.items():
            path = self.root / name
            if not path.is_file() or (stat := path.stat()).st_size != size:
                return False
            if stat.st_mtime_ns != written_ns and file_digest(path) != digest:
                return False
        return True

    def claim(self, asset: str, key: str, files: Iterable[Path]) -> None:
        """List files before they are put in place, so that a killed run leaves none unowned."""
        names = {path.relative_to(self.root).as_posix() for path in files}
        with replacing(self._record_path(asset, key, ".claim")) as partial:
            partial.write_text(json.dumps(sorted(names | self._owned(asset, key))))

    def _owned(self, asset: str, key: str) -> set[str]:
        names = set(record.files if (record := self.record(asset, key)) else ())
        with suppress(OSError, ValueError):
            names.update(json.loads(self._record_path(asset, key, ".claim").read_text()))
        return names

    def commit(
        self,
        asset: str,
        key: str,
        made_from: str,
        files: Sequence[Path],
        facts: dict[str, Any],
        notes: list[str],
    ) -> None:
        """Record files that are in place, and remove those that only the last version had."""
        states = {}
        for path in files:
            stat = path.stat()
            name = path.relative_to(self.root).as_posix()
            states[name] = stat.st_size, stat.st_mtime_ns, file_digest(path)
        # The old files go first: once the record is in place, nothing else would look for them.
        with replacing(self._record_path(asset, key)) as partial:
            partial.write_text(json.dumps(asdict(Record(made_from, states, facts, notes))))
            for path in self._inside(self._owned(asset, key) - states.keys()):
                _remove(path)
        self._record_path(asset, key, ".claim").unlink(missing_ok=True)

    def remove(self, asset: str, key: str) -> None:
        for path in self._files(asset, key):
            _remove(path)

    def move_to(self, other: "ProductStore", asset: str, key: str) -> None:
        """Hand a partition to another store on this disk. What that one had of it is replaced."""
        if not (files := self._files(asset, key)):
            return
        # Where only one has a record, a move was cut short and each holds a part.
        if self.record(asset, key) and other.record(asset, key):
            other.remove(asset, key)
        targets = {path: other.root / path.relative_to(self.root) for path in files}
        other.claim(asset, key, (other.root / name for name in self._owned(asset, key)))
        for path, target in targets.items():
            if path != self._record_path(asset, key, ".claim"):
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)
            _remove(path)
        if other.record(asset, key):
            other._record_path(asset, key, ".claim").unlink()

    def _files(self, asset: str, key: str) -> list[Path]:
        """All that there is of a partition, and last what lists the rest."""
        usual = self.path(asset, key), self.path(asset, key, ".tif"), self.preview_path(asset, key)
        lists = (self._record_path(asset, key, suffix) for suffix in (".claim", ".json"))
        paths = dict.fromkeys([*usual, *self._inside(self._owned(asset, key)), *lists])
        return [path for path in paths if path.is_file()]

    def _inside(self, names: Iterable[str]) -> list[Path]:
        paths = (self.root / name for name in sorted(names))
        return [path for path in paths if self.root in path.parents and ".." not in path.parts]

    def remove_partial_files(self) -> None:
        """Clear what a killed run left half written. Call it with the lock held."""
        for path in [*self.root.rglob(f".*{PARTIAL}"), *self.exports.glob(f"{PARTIAL}-*")]:
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    @contextmanager
    def _readable(self, path: Path) -> Iterator[Path]:
        try:
            yield path
        except (OSError, ValueError, KeyError) as error:
            raise ProductError(
                f"{path} is missing or damaged ({error}). Make it again with `pvassets run`."
            ) from None

    def table(
        self, asset: str, keys: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Some partitions of a table as one, or all of them."""
        parts = []
        for key in (self.keys(asset) if keys is None else keys) or [WHOLE]:
            with self._readable(self.path(asset, key)) as path:
                parts.append(encodings.read_table(path, columns))
        return parts[0] if len(parts) == 1 else joined(parts)

    def raster(self, asset: str, key: str, band: int | None = 1) -> Raster:
        with self._readable(self.path(asset, key, ".tif")) as path:
            found = encodings.read_raster(path, band=band)
        assert found is not None
        return found

    def mosaic(self, asset: str, keys: Iterable[str], grid: Grid, coarse: bool = False) -> Raster:
        """The first band of several tiles on one window, with NaN where none has a value."""
        values = np.full(grid.shape, np.nan, np.float32)
        read = encodings.read_coarsely if coarse else encodings.read_raster
        for key in keys:
            with self._readable(self.path(asset, key, ".tif")) as path:
                if part := read(path, grid):
                    window = values[grid.slices(part.grid)]
                    np.fmax(window, part.values, out=window)
        return Raster(values, grid)


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    with suppress(OSError):  # a folder that still holds files stays
        os.removedirs(path.parent)


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Partitions as one table; in degrees if they are on different maps, as far flights may be."""
    if any(getattr(part, "crs", None) != getattr(parts[0], "crs", None) for part in parts):
        parts = [part.to_crs(4326) for part in parts]
    return pd.concat(parts, ignore_index=True)


def key_for(name: str) -> str:
    """A partition key for a user's own name: the name itself, wherever that is safe."""
    return name if fits_a_file(name) and name != WHOLE else marked(name)


def _checked(key: str) -> str:
    if not _SAFE_KEY.fullmatch(key):
        raise ProductError(
            f"{key!r} cannot name a partition. Use a name with no leading dot and none of "
            '/ \\ : * ? " < > |.'
        )
    return key
