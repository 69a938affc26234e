"""Thrift's compact protocol: variable-length numbers, and field ids as differences."""

import struct
from typing import Any

from .codec import (
    BOOL,
    BYTE,
    DOUBLE,
    FALSE,
    I16,
    I32,
    I64,
    LIST,
    MAP,
    SET,
    SLICE,
    STOP,
    STRING,
    STRUCT,
    TRUE,
    UUID,
    Buffer,
    Codec,
    Header,
    Limits,
    Steps,
    WireError,
    check_container,
    check_name,
)

_PROTOCOL_ID, _VERSION = 0x82, 1
_INVALID = 0xFF
# Indexed by the four type bits of a field or container header.
_FIELD_TYPES = [STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, STRING, LIST, SET, MAP, STRUCT]
_FIELD_TYPES += [UUID, _INVALID, _INVALID]
_ITEM_TYPES = [_INVALID, BOOL, BOOL, *_FIELD_TYPES[3:]]
_TYPE_BITS = {kind: bits for bits, kind in enumerate(_FIELD_TYPES)} | {BOOL: 1}
_FIXED = {BYTE: struct.Struct("b"), DOUBLE: struct.Struct("<d"), UUID: struct.Struct("16s")}
_WIDTHS = {TRUE: 0, FALSE: 0, BOOL: 1} | {kind: form.size for kind, form in _FIXED.items()}
_BITS = {I16: 16, I32: 32, I64: 64}


def _read_varint(buf: Buffer, pos: int, bits: int = 32) -> tuple[int, int]:
    value = buf[pos]
    if value < 0x80:
        return value, pos + 1
    value &= 0x7F
    for shift in range(7, bits, 7):
        pos += 1
        value |= (buf[pos] & 0x7F) << shift
        if buf[pos] < 0x80 and not value >> bits:
            return value, pos + 1
        if buf[pos] < 0x80:
            break
    raise WireError(f"a number does not fit in {bits} bits")


def _varint(value: int) -> bytes:
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


class Compact(Codec):
    name = "compact"
    row_gaps = (1, 2)

    def read_header(self, buf: Buffer, pos: int) -> Header | None:
        try:
            if buf[pos] != _PROTOCOL_ID or buf[pos + 1] & 0x1F != _VERSION:
                raise WireError("the message does not start with a compact Thrift header")
            _, sequence_end = _read_varint(buf, pos + 2)
            length, name_at = _read_varint(buf, sequence_end)
        except IndexError:
            return None
        check_name(length)
        end = name_at + length
        if len(buf) < end:
            return None
        sequence = bytes(buf[pos + 2 : sequence_end])
        return Header(bytes(buf[name_at:end]), buf[pos + 1] >> 5, sequence, end)

    def scan(self, buf: Buffer, pos: int, kind: int, limits: Limits) -> Steps[int]:
        # The same machine as Binary.scan. In a struct, `odd` holds the last field id.
        left, odd, even = 1, kind, kind
        outer: list[tuple[int, int, int]] = []
        while True:
            try:
                for _ in range(SLICE):
                    field_id = odd
                    if left < 0:
                        kind, field_id, at = self.read_field(buf, pos, odd)
                        if kind == STOP:
                            pos = at
                            left, odd, even = outer.pop()
                            continue
                    elif left:
                        kind, at = odd if left & 1 else even, pos
                    elif outer:
                        left, odd, even = outer.pop()
                        continue
                    else:
                        while len(buf) < pos:
                            yield pos
                        return pos
                    if kind == STRING:
                        length, at = _read_varint(buf, at)
                        pos = at + length
                    elif kind in _BITS:
                        pos = _read_varint(buf, at, _BITS[kind])[1]
                    elif kind in _WIDTHS:
                        pos = at + _WIDTHS[kind]
                    else:
                        pos, length, inner = self._open(buf, at, kind)
                        outer.append((left - 1, field_id, even))
                        check_container(length, len(outer), limits)
                        left, odd, even = inner
                        continue
                    left, odd = left - 1, field_id
                need = pos if pos > len(buf) else 0
            except IndexError:
                need = max(pos, len(buf) + 1)
            yield need

    def _open(self, buf: Buffer, pos: int, kind: int) -> tuple[int, int, tuple[int, int, int]]:
        """Return a container's (first offset, length, state for `scan`)."""
        if kind == STRUCT:
            return pos, 0, (-1, 0, 0)
        if kind == MAP:
            key, value, length, pos = self.read_map(buf, pos)
            return pos, length, (2 * length, value, key)
        if kind in (LIST, SET):
            value, length, pos = self.read_list(buf, pos)
            return pos, length, (length, value, value)
        raise WireError("a value has no Thrift type")

    def carve(self, data: bytes, row_gap: int) -> tuple[bytes, bytes, bytes]:
        name = _read_varint(data, 2)[1]
        table = name + data[name] + 2
        gap_end = table + 1 + data[table] + row_gap
        length, row = _read_varint(data, gap_end)
        template = data[:2] + data[name:gap_end] + data[row + length :]
        return template, data[2:name], data[row : row + length]

    def read_field(self, buf: Buffer, pos: int, last_id: int) -> tuple[int, int, int]:
        head = buf[pos]
        kind = _FIELD_TYPES[head & 0x0F]
        if kind == STOP:
            return STOP, 0, pos + 1
        if head < 0x10:
            field_id, pos = self.read_scalar(buf, pos + 1, I16)
            return kind, field_id, pos
        field_id = last_id + (head >> 4)
        if field_id > 0x7FFF:
            raise WireError("a field id does not fit in 16 bits")
        return kind, field_id, pos + 1

    def read_list(self, buf: Buffer, pos: int) -> tuple[int, int, int]:
        kind, length = _ITEM_TYPES[buf[pos] & 0x0F], buf[pos] >> 4
        if length < 15:
            return kind, length, pos + 1
        return kind, *_read_varint(buf, pos + 1)

    def read_map(self, buf: Buffer, pos: int) -> tuple[int, int, int, int]:
        length, pos = _read_varint(buf, pos)
        if not length:  # An empty map names no types, and readers ignore them.
            return STRING, STRING, 0, pos
        return _ITEM_TYPES[buf[pos] >> 4], _ITEM_TYPES[buf[pos] & 0x0F], length, pos + 1

    def read_scalar(self, buf: Buffer, pos: int, kind: int) -> tuple[Any, int]:
        if kind == STRING:
            length, pos = _read_varint(buf, pos)
            return bytes(buf[pos : pos + length]), pos + length
        if kind in _BITS:
            zigzag, pos = _read_varint(buf, pos, _BITS[kind])
            return (zigzag >> 1) ^ -(zigzag & 1), pos
        if kind == BOOL:
            return buf[pos] == 1, pos + 1
        return _FIXED[kind].unpack_from(buf, pos)[0], pos + _WIDTHS[kind]

    def envelope(self, name: bytes, kind: int) -> tuple[bytes, bytes]:
        return bytes((_PROTOCOL_ID, kind << 5 | _VERSION)), _varint(len(name)) + name

    def sequence(self, number: int) -> bytes:
        return _varint(number)

    def field(self, kind: int, field_id: int, last_id: int) -> bytes:
        if 0 < field_id - last_id <= 15:
            return b"%c" % (field_id - last_id << 4 | _TYPE_BITS[kind])
        return b"%c%b" % (_TYPE_BITS[kind], self.scalar(I16, field_id))

    def list_header(self, kind: int, length: int) -> bytes:
        bits = _TYPE_BITS.get(kind, 0)  # An empty list may name a type that does not exist.
        if length < 15:
            return b"%c" % (length << 4 | bits)
        return b"%c%b" % (0xF0 | bits, _varint(length))

    def map_header(self, key: int, value: int, length: int) -> bytes:
        if not length:
            return b"\0"
        return b"%b%c" % (_varint(length), _TYPE_BITS[key] << 4 | _TYPE_BITS[value])

    def scalar(self, kind: int, value: Any) -> bytes:
        if kind == STRING:
            return b"%b%b" % (_varint(len(value)), value)
        if kind in _BITS:
            return _varint((value << 1) ^ (value >> 63))
        if kind == BOOL:
            return b"\1" if value else b"\2"
        return _FIXED[kind].pack(value)


COMPACT = Compact()
