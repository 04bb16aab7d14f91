"""Small changes to a valid file, of the kinds that reach past a parser's first check."""

import re
import struct

_WORDS = (
    *(b"", b"0", b"-1", b"-0.0", b"nan", b"NaN", b"inf", b"-Infinity", b"1e308", b"1e999", b"1e11"),
    *(b"1e-320", b"1e-9", b"4294967296", b"9999999", b"9" * 400, b"9" * 5000, b"1,5", b"1/0", b"x"),
    *(b"null", b"true", b"[]", b"{}", b'""', b"[[1]]", b"[1,2,3]", b'{"a":1}', "²٣".encode()),
)
_INTEGERS = (0, 1, 2, 5, 12, 127, 128, 255, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1, 2**40, -1)
_FLOATS = (float("nan"), float("inf"), -float("inf"), 0.0, -1.0, 1e38, 1e-38, 1e9)
_NUMBER = re.compile(rb"[-+]?\d[\d.]*(?:e[-+]?\d+)?")
_TOKEN = re.compile(rb'"[^"]*"|[\w.+-]+')
_PART = re.compile(rb"<(\w+)[^<>]*(?:/>|>.*?</\1>)|\{[^{}]*\}|\[[^\[\]]*\]", re.S)
_RUNS = (b" ", b"\r", b"\n", b"1 ", b"1", b"a", b"a.jpg ", b"[", b"<a>", b'"', b"\t")


def mutated(data, random, binary):
    """One to three changes. In a binary file they keep the offsets true, mostly."""
    kinds = [_integer] * 5 + [_float] * 3 + [_bit] * 3 + [_digits] * 2 if binary else []
    kinds = kinds or [_number] * 8 + [_token] * 3 + [_part] * 4 + [_bit, _run]
    for _ in range(random.choice((1, 1, 2, 3))):
        data = (kind := random.choice([*kinds, _cut]))(data, random) or b" "
        if kind is _run:  # over which the patterns here would be slow too
            break
    return data


def _place(data, random):
    """Fields lie among bytes that are not zero, and most often near either end."""
    ends = ((0, len(data)),) * 3 + ((0, min(400, len(data))), (max(len(data) - 60, 0), len(data)))
    start, stop = random.choice(ends)
    places = [random.randrange(start, stop) for _ in range(3)]
    return next((at for at in places if data[at]), places[0])


def _over(data, random, new):
    at = max(_place(data, random) - random.randrange(len(new)), 0)
    return data[:at] + new + data[at + len(new) :]


def _integer(data, random):
    size = random.choice((1, 2, 2, 4, 4, 8))
    number = random.choice(_INTEGERS) % 256**size
    return _over(data, random, number.to_bytes(size, random.choice(("little", "big"))))


def _float(data, random):
    layout = random.choice(("<f", ">f", "<d"))
    return _over(data, random, struct.pack(layout, random.choice(_FLOATS)))


def _bit(data, random):
    at = _place(data, random)
    return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]


def _cut(data, random):
    return data[: random.randrange(len(data))]


def _run(data, random):
    """A long run of one thing finds the patterns that take quadratic time."""
    at = random.randrange(len(data))
    return data[:at] + random.choice(_RUNS) * 50_000 + data[at:]


def _swap(pattern, data, random, new):
    if not (found := list(pattern.finditer(data, random.choice((0, len(data) // 3))))):
        return data
    old = random.choice(found)
    return data[: old.start()] + new(old[0], random.choice(found)[0]) + data[old.end() :]


def _number(data, random):
    return _swap(_NUMBER, data, random, lambda *_: random.choice(_WORDS))


def _digits(data, random):
    return _swap(_NUMBER, data, random, lambda a, _: random.choice(_WORDS).ljust(len(a))[: len(a)])


def _token(data, random):
    return _swap(_TOKEN, data, random, lambda _, b: random.choice((b, b, random.choice(_WORDS))))


def _part(data, random):
    """Drop, double or replace an element, an object or a list."""
    at = random.randrange(len(data))

    def new(old, other):
        return random.choice((b"", old * 2, other, random.choice(_WORDS)))

    return data[:at] + _swap(_PART, data[at:], random, new)
