"""Writing Thrift values, in either protocol.

Compiled, `_data` is a bare pointer. Every byte that is written through it has first been claimed.
"""

import struct
from typing import Any

from . import native
from .codec import (
    BINARY,
    BOOL,
    COMPACT,
    COMPACT_TYPES,
    DOUBLE,
    I16,
    I32,
    I64,
    STRING,
    TRUE,
    UUID,
    Buffer,
    Codec,
)

# The compact protocol's bits for each type. An empty list may name a type that does not exist.
_BITS = bytes(1 if kind == BOOL else max(COMPACT_TYPES.find(kind), 0) for kind in range(256))


class Writer:
    def __init__(self, codec: Codec) -> None:
        self.compact = codec.compact
        self.size = self._room = 0
        self._data = self._buf = bytearray()

    def take(self) -> bytes:
        """Return what has been written, and start again."""
        size, self.size = self.size, 0
        return native.cut(self._data, 0, size)

    def hand_over(self) -> bytearray:
        """The same with no copy, for a large value."""
        written = self._buf
        del written[self.size :]
        self.size = self._room = 0
        self._data = self._buf = bytearray()
        return written

    def byte(self, value: int) -> int:
        at = self._claim(1)
        self._data[at] = value
        return at

    def raw(self, data: bytes) -> None:
        at = self._claim(len(data))
        native.copy(self._data, at, data, 0, len(data))

    def span(self, buf: Buffer, start: int, end: int) -> None:
        if not 0 <= start <= end <= len(buf):
            raise IndexError("the span is not within its buffer")
        at = self._claim(end - start)
        native.copy(self._data, at, buf, start, end)

    def header(self, name: bytes, kind: int, sequence: bytes, frame: int = -1) -> None:
        """`sequence` is as encoded, since a reply only echoes it. `frame` is the body's size."""
        if frame >= 0:
            fixed = 3 + (len(name) > 0x7F) if self.compact else 8
            self._fixed(4, fixed + len(name) + len(sequence) + frame)
        if self.compact:
            self._fixed(2, 0x8201 | kind << 5)
            self.raw(sequence)
            self.string(name)
        else:
            self._fixed(4, -0x7FFF0000 + kind)  # 0x8001, the version
            self.string(name)
            self.raw(sequence)

    def stop(self) -> None:
        self.byte(0)

    def integer(self, kind: int, value: int) -> None:
        size = 8 if kind == I64 else 4 if kind == I32 else 2 if kind == I16 else 1
        if size == 1 or not self.compact:
            self._fixed(size, value)
        else:
            half = ~value if value < 0 else value
            self._varint(2 * half + (value < 0))

    def string(self, value: bytes) -> None:
        self.length(len(value))
        self.raw(value)

    def field(self, kind: int, field_id: int, last_id: int) -> None:
        if not self.compact:
            self.byte(BOOL if kind >= TRUE else kind)
            self._fixed(2, field_id)
            if kind >= TRUE:
                self.byte(kind == TRUE)
        elif 0 < field_id - last_id <= 15:
            self.byte(field_id - last_id << 4 | _BITS[kind])
        else:
            self.byte(_BITS[kind])
            self.integer(I16, field_id)

    def list_header(self, kind: int, length: int) -> None:
        self.byte(min(length, 15) << 4 | _BITS[kind] if self.compact else kind)
        if length >= 15 or not self.compact:
            self.length(length)

    def map_header(self, key: int, value: int, length: int) -> None:
        if not self.compact:
            self._fixed(2, key << 8 | value)
        self.length(length)
        if self.compact and length:
            self.byte(_BITS[key] << 4 | _BITS[value])

    def scalar(self, kind: int, value: Any) -> None:
        if kind == STRING:
            self.string(value)
        elif kind == BOOL:
            self.byte(1 if value else 2 * self.compact)
        elif kind == DOUBLE:
            self.raw(struct.pack("<d" if self.compact else ">d", value))
        elif kind == UUID:
            self.raw(value)
        else:
            self.integer(kind, value)

    def length(self, length: int) -> None:
        if self.compact:
            self._varint(length)
        else:
            self._fixed(4, length)

    def _fixed(self, size: int, value: int) -> None:
        at = self._claim(size)
        while size:
            size -= 1
            self._data[at + size] = value & 0xFF
            value >>= 8

    def _varint(self, value: int) -> None:
        while value >= 0x80:
            self.byte(value & 0x7F | 0x80)
            value >>= 7
        self.byte(value)

    def _claim(self, size: int) -> int:
        """Make room for some bytes, and return where they start. It may move `_data`."""
        if size > self._room - self.size:
            self._grow(size)
        self.size += size
        return self.size - size

    def _grow(self, size: int) -> None:
        self._buf += bytes(max(size, self._room // 8, 256))
        self._data, self._room = self._buf, len(self._buf)


_BINARY, _COMPACT = Writer(BINARY), Writer(COMPACT)


def scratch(codec: Codec) -> Writer:
    """An empty writer for the event loop's thread, good until the next call of this."""
    writer = _COMPACT if codec.compact else _BINARY
    writer.size = 0
    return writer
