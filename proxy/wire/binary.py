"""Thrift's binary protocol: big-endian, fixed-width numbers."""

import re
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
    Matcher,
    Steps,
    WireError,
    check_container,
    check_name,
    too_deep,
)

_VERSION = b"\x80\x01"
_FIXED = {
    BOOL: struct.Struct("?"),
    BYTE: struct.Struct("b"),
    DOUBLE: struct.Struct(">d"),
    I16: struct.Struct(">h"),
    I32: struct.Struct(">i"),
    I64: struct.Struct(">q"),
    UUID: struct.Struct("16s"),
}
_WIDTHS = [_FIXED[kind].size if kind in _FIXED else 0 for kind in range(256)]
# Lengths are read unsigned, which makes a negative one pass every limit.
_LENGTH = struct.Struct(">I")
_FIELD = struct.Struct(">Bh")
_LIST = struct.Struct(">BI")
_MAP = struct.Struct(">BBI")
_MAX_PATTERN = 1024  # Compiling one takes about a microsecond a byte.


class Binary(Codec):
    name = "binary"
    row_gaps = (3, 6)

    def read_header(self, buf: Buffer, pos: int) -> Header | None:
        if len(buf) < pos + 8:
            return None
        versioned = buf[pos] >= 0x80
        if versioned and buf[pos : pos + 2] != _VERSION:
            raise WireError("the message does not start with a binary Thrift header")
        name_at = pos + (8 if versioned else 4)
        (length,) = _LENGTH.unpack_from(buf, name_at - 4)
        check_name(length)
        name_end = name_at + length
        end = name_end + (4 if versioned else 5)
        if len(buf) < end:
            return None
        kind = buf[pos + 3] if versioned else buf[name_end]
        return Header(bytes(buf[name_at:name_end]), kind, bytes(buf[end - 4 : end]), end)

    def scan(self, buf: Buffer, pos: int, kind: int, limits: Limits) -> Steps[int]:
        # The open container has `left` values to go, of types `odd` and `even` in turn. A struct
        # has a negative count. Nothing moves until a value's header has been read whole, so
        # running off the end of the buffer can be retried.
        left, odd, even = 1, kind, kind
        outer: list[tuple[int, int, int]] = []
        length_at, widths, nesting = _LENGTH.unpack_from, _WIDTHS, limits.nesting
        while True:
            try:
                for _ in range(SLICE):
                    if left < 0:
                        kind = buf[pos]
                        if not kind:
                            pos += 1
                            left, odd, even = outer.pop()
                            continue
                        at = pos + 3
                    elif left:
                        kind = odd if left & 1 else even
                        at = pos
                    elif outer:
                        left, odd, even = outer.pop()
                        continue
                    else:
                        while len(buf) < pos:
                            yield pos
                        return pos
                    if kind == STRING:
                        pos = at + 4 + length_at(buf, at)[0]
                        left -= 1
                    elif widths[kind]:
                        pos = at + widths[kind]
                        left -= 1
                    elif kind == STRUCT:
                        outer.append((left - 1, odd, even))
                        if len(outer) > nesting:
                            raise too_deep(limits)
                        pos, left = at, -1
                    elif kind == MAP:
                        key, value, length = _MAP.unpack_from(buf, at)
                        outer.append((left - 1, odd, even))
                        check_container(length, len(outer), limits)
                        pos, left, even, odd = at + 6, 2 * length, key, value
                    elif kind in (LIST, SET):
                        value, length = _LIST.unpack_from(buf, at)
                        outer.append((left - 1, odd, even))
                        check_container(length, len(outer), limits)
                        pos, left, even, odd = at + 5, length, value, value
                    else:
                        raise WireError(f"{kind} is not a Thrift type")
                need = pos if pos > len(buf) else 0
            except (IndexError, struct.error):
                need = max(pos, len(buf) + 1)
            yield need

    def carve(self, data: bytes, row_gap: int) -> tuple[bytes, bytes, bytes]:
        # Only the low bytes of each length are read. The high ones stay in the template.
        sequence = data[7] + 8
        args = sequence + 4
        row = args + 11 + data[args + 6] + row_gap
        end = row + (data[row - 2] << 8) + data[row - 1]
        template = data[:sequence] + data[args : row - 2] + data[end:]
        return template, data[sequence:args], data[row:end]

    def matcher(self, call: bytes, row_gap: int) -> Matcher | None:
        args, length = call[7] + 12, len(self.carve(call, row_gap)[2])
        row = args + 11 + call[args + 6] + row_gap
        head, middle, tail = map(
            re.escape, (call[: args - 4], call[args:row], call[row + length :])
        )
        pattern = b"%b(....)%b(.{%d})%b" % (head, middle, length, tail)
        return re.compile(pattern, re.DOTALL).fullmatch if len(pattern) < _MAX_PATTERN else None

    def read_field(self, buf: Buffer, pos: int, last_id: int) -> tuple[int, int, int]:
        if buf[pos] == STOP:
            return STOP, 0, pos + 1
        kind, field_id = _FIELD.unpack_from(buf, pos)
        if kind == BOOL:
            return TRUE if buf[pos + 3] == 1 else FALSE, field_id, pos + 4
        return kind, field_id, pos + 3

    def read_list(self, buf: Buffer, pos: int) -> tuple[int, int, int]:
        kind, length = _LIST.unpack_from(buf, pos)
        return kind, length, pos + 5

    def read_map(self, buf: Buffer, pos: int) -> tuple[int, int, int, int]:
        key, value, length = _MAP.unpack_from(buf, pos)
        return key, value, length, pos + 6

    def read_scalar(self, buf: Buffer, pos: int, kind: int) -> tuple[Any, int]:
        if kind == STRING:
            end = pos + 4 + _LENGTH.unpack_from(buf, pos)[0]
            return bytes(buf[pos + 4 : end]), end
        return _FIXED[kind].unpack_from(buf, pos)[0], pos + _WIDTHS[kind]

    def envelope(self, name: bytes, kind: int) -> tuple[bytes, bytes]:
        return b"\x80\x01\x00%c\x00\x00\x00%c%b" % (kind, len(name), name), b""

    def sequence(self, number: int) -> bytes:
        return _LENGTH.pack(number)

    def field(self, kind: int, field_id: int, last_id: int) -> bytes:
        if kind >= TRUE:
            return _FIELD.pack(BOOL, field_id) + (b"\1" if kind == TRUE else b"\0")
        return _FIELD.pack(kind, field_id)

    def list_header(self, kind: int, length: int) -> bytes:
        return _LIST.pack(kind, length)

    def map_header(self, key: int, value: int, length: int) -> bytes:
        return _MAP.pack(key, value, length)

    def scalar(self, kind: int, value: Any) -> bytes:
        if kind == STRING:
            return b"%b%b" % (_LENGTH.pack(len(value)), value)
        return _FIXED[kind].pack(value)


BINARY = Binary()
