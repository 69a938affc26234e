"""Writing Thrift values, in either protocol."""

import struct
from typing import Any

from .codec import (
    BOOL,
    COMPACT_TYPES,
    DOUBLE,
    I16,
    I32,
    I64,
    STRING,
    TRUE,
    UUID,
    Codec,
)

# The compact protocol's bits for each type. An empty list may name a type that does not exist.
_BITS = bytes(1 if kind == BOOL else max(COMPACT_TYPES.find(kind), 0) for kind in range(256))


class Writer:
    def __init__(self, codec: Codec) -> None:
        self.compact = codec.compact
        self.out = bytearray()

    def raw(self, data: bytes) -> None:
        self.out += data

    def stop(self) -> None:
        self.out.append(0)

    def integer(self, kind: int, value: int) -> None:
        size = 8 if kind == I64 else 4 if kind == I32 else 2 if kind == I16 else 1
        if size == 1 or not self.compact:
            self._fixed(size, value)
        else:
            half = ~value if value < 0 else value
            self._varint(2 * half + (value < 0))

    def string(self, value: bytes) -> None:
        self._length(len(value))
        self.out += value

    def field(self, kind: int, field_id: int, last_id: int) -> None:
        if not self.compact:
            self.out.append(BOOL if kind >= TRUE else kind)
            self._fixed(2, field_id)
            if kind >= TRUE:
                self.out.append(kind == TRUE)
        elif 0 < field_id - last_id <= 15:
            self.out.append(field_id - last_id << 4 | _BITS[kind])
        else:
            self.out.append(_BITS[kind])
            self.integer(I16, field_id)

    def list_header(self, kind: int, length: int) -> None:
        self.out.append(min(length, 15) << 4 | _BITS[kind] if self.compact else kind)
        if length >= 15 or not self.compact:
            self._length(length)

    def map_header(self, key: int, value: int, length: int) -> None:
        if not self.compact:
            self._fixed(2, key << 8 | value)
        self._length(length)
        if self.compact and length:
            self.out.append(_BITS[key] << 4 | _BITS[value])

    def scalar(self, kind: int, value: Any) -> None:
        if kind == STRING:
            self.string(value)
        elif kind == BOOL:
            self.out.append(1 if value else 2 * self.compact)
        elif kind == DOUBLE:
            self.out += struct.pack("<d" if self.compact else ">d", value)
        elif kind == UUID:
            self.out += value
        else:
            self.integer(kind, value)

    def _length(self, length: int) -> None:
        if self.compact:
            self._varint(length)
        else:
            self._fixed(4, length)

    def _fixed(self, size: int, value: int) -> None:
        while size:
            size -= 1
            self.out.append(value >> 8 * size & 0xFF)

    def _varint(self, value: int) -> None:
        while value >= 0x80:
            self.out.append(value & 0x7F | 0x80)
            value >>= 7
        self.out.append(value)
