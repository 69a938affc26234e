"""Reading Thrift values from a buffer, in either protocol.

Compiled, `_data` is a bare pointer. Every byte that is read through it has first been claimed with
`take`, which is the one check of bounds. The buffer must not change size until the next `attach`.
"""

import struct
from typing import Any

from . import native
from .codec import (
    BOOL,
    BYTE,
    COMPACT_TYPES,
    DOUBLE,
    FALSE,
    I16,
    I32,
    I64,
    MAP,
    STOP,
    STRING,
    TRUE,
    UUID,
    Buffer,
    Codec,
    WireError,
)

# In the compact protocol, the headers of a field whose id is one more than the last.
_NEXT_STRING, _NEXT_I64 = 0x18, 0x16


class CutShort(WireError):
    def __init__(self, need: int) -> None:
        super().__init__("the message is cut short")
        self.need = need  # the length that the buffer must reach


class Reader:
    def __init__(self, codec: Codec, buf: Buffer, pos: int = 0) -> None:
        self.compact = codec.compact
        self.field_id = 0  # from the last call of `field`
        self.key_kind = self.item_kind = STOP  # from the last call of `container`
        self.attach(buf, pos)

    def attach(self, buf: Buffer, pos: int) -> None:
        self.buf, self.end, self.pos = buf, len(buf), pos
        self._data = buf

    def take(self, size: int) -> int:
        """Move past some bytes, and return where they start."""
        at = self.pos
        if size > self.end - at or size < 0 or at < 0:
            raise CutShort(at + size)
        self.pos = at + size
        return at

    def byte(self) -> int:
        return self._data[self.take(1)]

    def raw(self, size: int) -> bytes:
        at = self.take(size)
        return native.cut(self._data, at, at + size)

    def passes(self, expected: bytes) -> bool:
        """Move past these bytes, if they come next."""
        at = self.take(len(expected))
        if not native.same(self._data, at, self.pos, expected):
            self.pos = at
        return self.pos > at

    def since(self, start: int) -> bytes:
        """Return the bytes from an earlier place to this one."""
        size, self.pos = self.pos - start, start
        return self.raw(size)

    def fixed(self, size: int) -> int:
        """Read a signed big-endian number."""
        at = self.take(size)
        value = self._data[at]
        value -= 256 * (value > 127)
        for later in range(at + 1, at + size):
            value = value * 256 + self._data[later]
        return value

    def varint(self, bits: int) -> int:
        value = shift = 0
        while shift < bits:
            part = self.byte()
            if bits - shift < 7 and (part & 0x7F) >> (bits - shift):
                break
            value |= (part & 0x7F) << shift
            if part < 0x80:
                return value
            shift += 7
        raise WireError(f"a number does not fit in {bits} bits")

    def integer(self, kind: int) -> int:
        size = 8 if kind == I64 else 4 if kind == I32 else 2 if kind == I16 else 1
        if size == 1 or not self.compact:
            return self.fixed(size)
        zigzag = self.varint(8 * size)
        half = zigzag >> 1
        return -half - 1 if zigzag & 1 else half

    def word(self) -> int:
        """Read four bytes unsigned, which makes a negative length pass every limit."""
        at, data = self.take(4), self._data
        value = data[at]
        return value << 24 | data[at + 1] << 16 | data[at + 2] << 8 | data[at + 3]

    def length(self) -> int:
        return self.varint(32) if self.compact else self.word()

    def string(self) -> bytes:
        return self.raw(self.length())

    def field(self, last_id: int) -> int:
        """Read a field's header, and return its type."""
        head = self.byte()
        kind = COMPACT_TYPES[head & 0x0F] if self.compact else head
        if kind == STOP:
            return STOP
        if self.compact and head >= 0x10:
            self.field_id = last_id + (head >> 4)
            if self.field_id > 0x7FFF:
                raise WireError("a field id does not fit in 16 bits")
        elif self.compact:
            self.field_id = self.integer(I16)
        else:
            at = self.take(2)
            self.field_id = ((self._data[at] << 8 | self._data[at + 1]) ^ 0x8000) - 0x8000
        if self.compact:
            return kind
        if kind == BOOL:
            return TRUE if self.byte() == 1 else FALSE
        return 255 if kind >= TRUE else kind

    def container(self, kind: int) -> int:
        """Read the header of a map, list or set, and return its length."""
        if not self.compact:
            self.key_kind = self.item_kind = self.byte()
            if kind == MAP:
                self.item_kind = self.byte()
            return self.length()
        if kind == MAP:
            length = self.length()
            head = self.byte() if length else 0x88  # An empty map names no types.
            self.key_kind = self._item_type(head >> 4)
            self.item_kind = self._item_type(head & 0x0F)
            return length
        head = self.byte()
        self.key_kind = self.item_kind = self._item_type(head & 0x0F)
        return head >> 4 if head < 0xF0 else self.length()

    def skip(self, kind: int) -> None:
        """Pass over a value that is no container, and whose header does not hold it."""
        if kind == STRING:
            self.take(self.length())
        elif kind in (I64, I32, I16, BYTE):
            self.integer(kind)
        elif kind in (BOOL, DOUBLE, UUID):
            self.take(1 if kind == BOOL else 8 if kind == DOUBLE else 16)
        else:
            raise WireError("a value has no Thrift type")

    def skip_string(self) -> int:
        """Pass over a string, and return where its bytes start."""
        return self.take(self.length())

    def skip_fields(self) -> int:
        """Pass over the rest of a struct that holds no containers, and return where it ends.

        A cell's fields are strings and a timestamp, so those are known by their first byte alone.
        """
        compact = self.compact
        while head := self._data[self.take(1)]:
            if head == (_NEXT_STRING if compact else STRING):
                self.take(0 if compact else 2)
                self.take(self.length())
            elif head == (_NEXT_I64 if compact else I64):
                if compact:
                    self.varint(64)
                else:
                    self.take(2 + 8)
            else:
                self.pos -= 1
                if (kind := self.field(0)) == STOP:
                    break
                if kind not in (TRUE, FALSE):
                    self.skip(kind)
        return self.pos

    def scalar(self, kind: int) -> Any:
        if kind == STRING:
            return self.string()
        if kind == BOOL:
            return self.byte() == 1
        if kind == DOUBLE:
            return struct.unpack("<d" if self.compact else ">d", self.raw(8))[0]
        return self.raw(16) if kind == UUID else self.integer(kind)

    def _item_type(self, bits: int) -> int:
        kind = COMPACT_TYPES[bits]
        return BOOL if kind in (TRUE, FALSE) else kind
