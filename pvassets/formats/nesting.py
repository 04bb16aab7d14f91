"""XML and JSON, held to a depth and a size before a parser builds them in memory."""

import io
import json
from typing import IO, Any, NoReturn
from xml.parsers import expat

import numpy as np

from pvassets.errors import InputError
from pvassets.formats import limits

XML_DAMAGE = (expat.ExpatError, LookupError, ValueError)
"""What expat raises for XML that is malformed, or in an encoding that it does not know."""

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def too_deep(shown: object, remedy: str) -> NoReturn:
    limits.refuse(shown, "is nested too deeply", f"{limits.MAX_DEPTH} levels", remedy)


def xml_parser(shown: object, remedy: str) -> expat.XMLParserType:
    """A parser that refuses the declarations by which a small file stands for a vast one."""

    def refuse(*_: Any) -> NoReturn:
        raise InputError(f"{shown} defines XML entities or defaults, which are refused. {remedy}")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    return parser


def check_xml(source: bytes | IO[bytes], shown: object, remedy: str) -> None:
    """Refuse entities and deep nesting. Malformed XML raises one of `XML_DAMAGE`.

    Bytes are about to become a tree, so their elements are limited too; a stream's are not.
    """
    depth, count, whole = 0, 0, isinstance(source, bytes)

    def start(*_: Any) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > limits.MAX_DEPTH:
            too_deep(shown, remedy)
        if whole and count > limits.MAX_XML_ELEMENTS:
            limits.refuse(shown, "has too many elements", f"{limits.MAX_XML_ELEMENTS:,}", remedy)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = xml_parser(shown, remedy)
    parser.StartElementHandler, parser.EndElementHandler = start, end
    stream = io.BytesIO(source) if isinstance(source, bytes) else source
    # Large pieces, since expat reads a long token anew with each of them.
    while piece := stream.read(2**24):
        parser.Parse(piece, False)
    parser.Parse(b"", True)


def check_json(text: str, shown: object, remedy: str) -> None:
    """Refuse deep nesting. Brackets within strings do not count."""
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
    quoted = np.logical_xor.accumulate(marks == ord('"'))
    # The depth passes the limit long before 16 bits overflow.
    if _STEPS[marks[~quoted]].cumsum(dtype=np.int16).max(initial=0) > limits.MAX_DEPTH:
        too_deep(shown, remedy)


def parse_json(text: str, shown: object, remedy: str, **options: Any) -> Any:
    """As `json.loads`, whose ValueError passes through."""
    check_json(text, shown, remedy)
    return json.loads(text, **options)
