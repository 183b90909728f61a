"""The header that GNU Radio's ZMQ blocks put before the samples when they pass tags."""

import struct
from io import BytesIO
from typing import Any, NamedTuple, TypeAlias

import numpy as np

MAGIC = struct.pack("=HB", 0x5FF0, 1)

(
    _TRUE,
    _FALSE,
    _SYMBOL,
    _INT32,
    _DOUBLE,
    _COMPLEX,
    _NULL,
    _PAIR,
    _VECTOR,
    _DICT,
    _UNIFORM,
    _UINT64,
    _TUPLE,
    _INT64,
) = range(14)
_SCALARS = {_INT32: ">i", _INT64: ">q", _UINT64: ">Q", _DOUBLE: ">d"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


Pmt: TypeAlias = "bool | int | float | complex | str | list[int] | list[Pmt] | tuple[Pmt, Pmt] | None"
"""A value of GNU Radio's polymorphic type, as Python holds it."""


class Tag(NamedTuple):
    offset: int
    key: str
    value: Pmt


class Header(NamedTuple):
    offset: int
    """Of the message's first item, in the sender's stream."""
    tags: list[Tag]
    payload: bytes


def pack(offset: int, tags: list[Tag]) -> bytes:
    """Values may be strings, numbers, lists of whole numbers, and pairs such as a time stamp."""
    parts = [MAGIC, struct.pack("=QQ", offset, len(tags))]
    for tag in tags:
        parts += [struct.pack("=Q", tag.offset), _write(tag.key), _write(tag.value), _write("beambits")]
    return b"".join(parts)


def _write(value: Pmt) -> bytes:
    if isinstance(value, str):
        return struct.pack(">BH", _SYMBOL, len(value.encode())) + value.encode()
    if isinstance(value, int):
        return struct.pack(">Bi", _INT32, value) if abs(value) < 2**31 else struct.pack(">Bq", _INT64, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _DOUBLE, value)
    if isinstance(value, tuple):
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(_write, value))
    assert isinstance(value, list)
    return struct.pack(f">BBIBx{len(value)}i", _UNIFORM, _ELEMENTS.index("i4"), len(value), 1, *value)


def unpack(message: bytes) -> Header:
    """Raises `ValueError` for a damaged header."""
    stream = BytesIO(message)
    stream.seek(len(MAGIC))
    try:
        offset, count = _take(stream, "=QQ")
        tags = []
        for _ in range(count):
            position, key, value, _source = *_take(stream, "=Q"), _read(stream), _read(stream), _read(stream)
            tags.append(Tag(position, str(key), value))
    except (struct.error, IndexError, RecursionError) as error:
        raise ValueError(str(error)) from None
    return Header(offset, tags, stream.read())


def _take(stream: BytesIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def _read(stream: BytesIO) -> Pmt:
    """One polymorphic type (PMT). Pairs, and the dictionaries made of them, come out as nested tuples."""
    (kind,) = _take(stream, "B")
    if kind in (_TRUE, _FALSE, _NULL):
        return None if kind == _NULL else kind == _TRUE
    if kind in _SCALARS:
        return _take(stream, _SCALARS[kind])[0]
    if kind == _SYMBOL:
        return stream.read(*_take(stream, ">H")).decode(errors="replace")
    if kind == _COMPLEX:
        return complex(*_take(stream, ">dd"))
    if kind in (_PAIR, _DICT):
        return _read(stream), _read(stream)
    if kind in (_VECTOR, _TUPLE):
        return [_read(stream) for _ in range(*_take(stream, ">I"))]
    if kind == _UNIFORM:
        element, count, padding = _take(stream, ">BIB")
        dtype = np.dtype(">" + _ELEMENTS[element])
        stream.read(padding)
        return np.frombuffer(stream.read(count * dtype.itemsize), dtype, count).tolist()
    raise ValueError(f"unknown PMT type {kind}")
