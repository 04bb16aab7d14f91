"""Text files in the encodings that editors and spreadsheets write."""

import codecs
import re
from pathlib import Path

from pvassets.errors import InputError

_MAX_BYTES = 512 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path) -> bytes:
    """The whole of a file that is small enough to be a table or a settings file."""
    try:
        with Path(path).open("rb") as file:
            if Path(path).stat().st_size > _MAX_BYTES:
                raise InputError(
                    f"{path} is larger than {_MAX_BYTES >> 20} MB, the limit for a text file "
                    "or a table. Check the path, or split the file."
                )
            return file.read()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None


def read_text(path: Path) -> str:
    """A file's text, from UTF-8, UTF-16 or Windows-1252, with every line ending as `\\n`."""
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: Path) -> str:
    """As `read_text`, for bytes that were read from `path`."""
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError(f"{path} is damaged or cut short. Save it again as UTF-8.") from None
    # Loggers pad with NUL, and DOS tools end on Ctrl-Z.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if _CONTROLS.search(text):
        raise InputError(f"{path} is not a text file. Check the path, or save it as UTF-8 text.")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return _mostly_utf_8(data) or data.decode("cp1252", errors="replace")


def _mostly_utf_8(data: bytes) -> str:
    """The text of a UTF-8 file into which another program wrote a few bytes; else empty."""
    text = data.decode("utf-8", "surrogateescape")
    if 2 * len(_STRAY.findall(text)) > len(re.findall("[^\x00-\x7f]", text)):
        return ""
    return _STRAY.sub(lambda x: bytes([ord(x[0]) & 0xFF]).decode("cp1252", "replace"), text)
