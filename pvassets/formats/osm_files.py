"""What an OpenStreetMap file is, whatever its name: its compression, and a PBF's header."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from pvassets.errors import InputError

Bounds = tuple[float, float, float, float]
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
"""What reading a damaged file raises."""

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# The format's own limits on a block's header and on a block.
_MAX_HEADER, _MAX_BLOB = 2**16, 2**25


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked as they are read."""
    with path.open("rb") as raw, ExitStack() as stack:
        start = raw.read(6)
        raw.seek(0)
        stream: IO[bytes] = raw
        if start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            names = [
                name
                for name in archive.namelist()
                if name.lower().endswith((".osm", ".pbf", ".xml")) and "__MACOSX" not in name
            ]
            if len(names) != 1:
                raise InputError(
                    f"{path} holds {len(names)} OpenStreetMap files, not one. Unpack it and name "
                    "the .osm or .osm.pbf file, or give a layer of lines as `streets`."
                )
            stream = stack.enter_context(archive.open(names[0]))
        for magic, opener in _OPENERS.items():
            if start.startswith(magic):
                stream = stack.enter_context(opener(raw))
        yield stream


def is_pbf(path: Path) -> bool:
    with opened(path) as stream:
        return stream.read(15)[4:] == b"\x0a\x09OSMHeader"


def pbf_bounds(path: Path) -> Bounds | None:
    """The bounds in a PBF's header. Raises ValueError unless the file's last block is whole."""
    header = None
    with opened(path) as stream:
        while prefix := stream.read(4):
            length = int.from_bytes(prefix, "big")
            size = _fields(stream.read(min(length, _MAX_HEADER))).get(3)
            if not isinstance(size, int) or not 0 < size <= _MAX_BLOB:
                raise ValueError("it is damaged or cut short")
            if header is None:
                header = stream.read(size - 1)
                header += (last := stream.read(1))
            else:
                stream.seek(size - 1, 1)
                last = stream.read(1)
            if not last:
                raise ValueError("it is cut short")
    blob = _fields(header or b"")
    block = blob.get(1) or zlib.decompressobj().decompress(blob.get(3, b""), _MAX_BLOB)
    if b"HistoricalInformation" in block:
        raise InputError(f"{path} holds the map's whole history. Download a current extract.")
    box = _fields(_fields(block).get(1, b""))
    if not box.keys() >= {1, 2, 3, 4}:
        return None
    west, east, north, south = (((box[k] >> 1) ^ -(box[k] & 1)) / 1e9 for k in (1, 2, 3, 4))
    return west, south, east, north


def _fields(message: bytes) -> dict[int, Any]:
    """The whole numbers and byte strings of a Protocol Buffers message, by field number."""
    fields: dict[int, Any] = {}
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        value, at = _varint(message, at)
        if key & 7 == 0:
            fields[key >> 3] = value
        elif key & 7 == 2:
            fields[key >> 3], at = message[at : at + value], at + value
        else:
            raise ValueError("it is damaged")
    return fields


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, at + index + 1
    raise ValueError("it is damaged or cut short")
