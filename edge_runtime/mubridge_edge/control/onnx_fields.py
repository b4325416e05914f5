"""Finding the graph and one metadata entry in the bytes of an ONNX file.

An ONNX file is a protocol buffer. The `onnx` package is too large for the device, so the few fields
that are needed are read here.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

# Field numbers of ONNX's ModelProto, and of each of its metadata properties.
_GRAPH_FIELD = 7
_PROPERTY_FIELD = 14
_KEY_FIELD = 1
_VALUE_FIELD = 2

# A field starts with a tag: its number, and in the lowest bits the way that its value is stored.
_WIRE_TYPE_BITS = 3
_WIRE_TYPE_MASK = 0b111
_INTEGER = 0
_LENGTH_DELIMITED = 2
_MAX_VARINT_BYTES = 10  # 64 bits, at 7 a byte


class OnnxParts(NamedTuple):
    """What `read_parts` found.

    Attributes
    ----------
    graph : bytes or None
        The serialised graph; None if there is none, or the file is damaged.
    entry : bytes or None
        The value of the metadata entry; None if there is none before any damage.
    """

    graph: bytes | None
    entry: bytes | None


def read_parts(content: bytes, key: str) -> OnnxParts:
    """Pick the graph and one metadata entry out of a file, without interpreting either.

    Parameters
    ----------
    content : bytes
        Any file.
    key : str
        The entry's name.

    Returns
    -------
    OnnxParts
        Both, as far as the file has them.
    """
    graph = None
    entry = None
    try:
        for number, value in _fields(content):
            if number == _GRAPH_FIELD:
                graph = value
            elif number == _PROPERTY_FIELD:
                pair = dict(_fields(value))
                if pair.get(_KEY_FIELD) == key.encode():
                    entry = pair.get(_VALUE_FIELD, b"")
    except (IndexError, ValueError):
        graph = None
    return OnnxParts(graph, entry)


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """The number and the bytes of each length-delimited field. Integer fields are passed over."""
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        value, at = _varint(message, at)  # the integer itself, or the length of what follows
        wire_type = tag & _WIRE_TYPE_MASK
        if wire_type == _LENGTH_DELIMITED and at + value <= len(message):
            yield tag >> _WIRE_TYPE_BITS, message[at : at + value]
            at += value
        elif wire_type != _INTEGER:
            raise ValueError("not a model")


def _varint(message: bytes, at: int) -> tuple[int, int]:
    """The integer at ``at``, and where it ends. Each byte has 7 bits, and 1 to say more come."""
    value = 0
    for index in range(_MAX_VARINT_BYTES):
        byte = message[at + index]
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, at + index + 1
    raise ValueError("not a model")
