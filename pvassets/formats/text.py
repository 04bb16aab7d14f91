"""Text files in the encodings that editors and spreadsheets write."""

import codecs
import re
from pathlib import Path

from pvassets.errors import InputError
from pvassets.formats.limits import MAX_TEXT_BYTES, refuse, size_text

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
# °, the hard space, dashes and ², which garble no name.
_SIGNS = "\udcb0\udca0\udc96\udc97\udcb2"
_WORD = re.compile("[\\w\udc80-\udcff]{0,20}")
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """The whole of a file that is small enough to be a table or a settings file."""
    try:
        with Path(path).open("rb") as file:
            if (size := Path(path).stat().st_size) > most_bytes:
                remedy = "Check the path, or split the file."
                refuse(path, f"holds {size_text(size)} of text", size_text(most_bytes), remedy)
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
    return _line_ends(text) if "\r" in text else text


def code_page_note(data: bytes, path: Path) -> str:
    """What to tell the user if letters were read as Windows-1252; else empty.

    Nothing in such a file names its code page, and Polish ń is the very byte of Spanish ñ.
    """
    if data.isascii() or _wide_encoding(data):
        return ""
    text = data.decode("utf-8", "surrogateescape")
    for stray in _STRAY.finditer(text):
        if stray[0] not in _SIGNS:
            before = _WORD.match(text[max(stray.start() - 20, 0) : stray.start()][::-1])
            after = _WORD.match(text, stray.start())
            assert before and after
            word = _western(before[0][::-1] + after[0])
            return (
                f"{Path(path).name} is not UTF-8, so it is read as Western European "
                f"(Windows-1252), as in {word!r}. If that is not what you wrote, save it as UTF-8."
            )
    return ""


def _line_ends(text: str) -> str:
    return re.sub("(?<!\r)\r++\n", "\n", text).replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        return data.decode(encoding)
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
    return _western(text)


def _western(text: str) -> str:
    return _STRAY.sub(lambda x: bytes([ord(x[0]) & 0xFF]).decode("cp1252", "replace"), text)
