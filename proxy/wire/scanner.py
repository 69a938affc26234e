"""Checking one struct as its bytes arrive, in one pass that can stop and resume anywhere.

On the way it marks the values that its layout gives a role, and it can write the struct out in the
other protocol. A mark is four numbers: the role, then where the value starts, where a string's own
bytes start, and where it ends. Places count from the start of the struct, and a container's mark
follows those of its contents.

Compiled, `_data` is a bare pointer. Each read through it follows a comparison with `_end`.
"""

from .codec import (
    BOOL,
    BYTE,
    COMPACT_TYPES,
    DOUBLE,
    FALSE,
    I16,
    I32,
    I64,
    LIST,
    MAP,
    MAX_NESTING,
    SET,
    SLICE,
    STOP,
    STRING,
    STRUCT,
    TRUE,
    UNLIMITED,
    UUID,
    Buffer,
    Codec,
    Limits,
    WireError,
)
from .layout import ROW, Layout
from .reader import Reader
from .writer import Writer

# How far the gateway can be trusted to read a call as the proxy did.
IN_STEP, UNSURE, MISTYPED = range(3)
# Numbers in one message's marks. Past half of this no row is marked, and past all of it nothing is.
MAX_MARKS = 4 * 400_000
WHOLE, NO_ROWS, NO_MARKS = range(3)
_SHORT, _TOO_BIG = -1, -2  # in place of a number
_SIZES = {BOOL: 1, BYTE: 1, I16: 2, I32: 4, I64: 8, DOUBLE: 8, UUID: 16}
_WIDTHS = bytes(_SIZES.get(kind, 0) for kind in range(256))
_ITEM_TYPES = bytes(BOOL if kind in (TRUE, FALSE) else kind for kind in COMPACT_TYPES)
_LEVELS = [0] * (MAX_NESTING + 1)  # Compiled, each copy is a C array: see the .pxd file.


class Scanner:
    def __init__(self, codec: Codec, limits: Limits = UNLIMITED) -> None:
        self.reader, self._compact = Reader(codec, b""), codec.compact
        self.writer: Writer | None = None
        self.limit(limits)
        # Each open container's values to go, which in a struct count down from -1. Then their types
        # in turn, or the last field id. Then where it starts.
        self._left = list(_LEVELS)
        self._types = list(_LEVELS)
        self._starts = list(_LEVELS)

    def limit(self, limits: Limits) -> None:
        self._nesting, self._container = min(limits.nesting, MAX_NESTING), limits.container

    def begin(self, pos: int, layout: Layout) -> None:
        self.marks: list[int] | None = None
        self.trust, self.marked = IN_STEP, WHOLE
        self.pos = self._origin = pos  # Once it is done, `pos` is where the struct ends.
        self.need = 0  # the length that the buffer must reach before the next step
        self._depth = 1
        self._left[1], self._types[1], self._starts[1] = -1, 0, pos
        # The innermost open container that the layout names, and how many others are open in it.
        self._layout, self._beyond = layout, 0

    def step(self, buf: Buffer) -> bool:
        """Do one slice of work, and say whether the struct has ended. Raises WireError."""
        self._data, self._end = buf, len(buf)
        self.need = 0
        if self.writer is not None:
            self.reader.attach(buf, self.pos)
        for _ in range(SLICE):
            self._at = self.pos
            went = self._next()
            if went == _TOO_BIG:
                raise WireError("a number does not fit in its 16, 32 or 64 bits")
            if went == _SHORT:
                self.need = max(self._at, self._end + 1)
                break
            self.pos = self._at
            if not self._depth:
                break
        self._data = b""
        return not self._depth

    def _next(self) -> int:
        """Take one value, or one end of a container. Nothing changes until it has all come."""
        depth = self._depth
        left, types = self._left[depth], self._types[depth]
        kind = types & 0xFF if left & 1 else types >> 8
        if left < 0:
            if self._at >= self._end:
                return _SHORT
            head = self._data[self._at]
            self._at += 1
            kind = COMPACT_TYPES[head & 0x0F] if self._compact else head
            if kind == STOP:
                return self._close()
            if not self._compact:
                self._at += 2
                if self._at > self._end:
                    return _SHORT
                types = self._data[self._at - 2] << 8 | self._data[self._at - 1]
            elif head >= 0x10:
                types += head >> 4
                if types > 0x7FFF:
                    raise WireError("a field id does not fit in 16 bits")
            else:
                number = self._varint(16)
                if number < 0:
                    return number
                types = -(number >> 1) - 1 if number & 1 else number >> 1
        elif not left:
            return self._close()
        start, number = self._at, 0
        if kind == STRING:
            number = self._length()
            self._at += max(number, 0)
            if not self._beyond and 0 <= number and self._at <= self._end:  # noqa: SIM300
                layout = self._expected(kind, types)
                if layout is not None and layout.role:
                    self._mark(layout.role, start, self._at - number, self._at)
        elif kind == STRUCT:
            self._open(start, None if self._beyond else self._expected(kind, types), -1, 0)
        elif kind in (MAP, LIST, SET):
            number = self._open_items(kind, types)
        elif self._compact and kind in (I64, I32, I16):
            number = self._varint(8 * _WIDTHS[kind])
        elif _WIDTHS[kind]:
            self._at += _WIDTHS[kind]
        elif not (self._compact and kind in (TRUE, FALSE)):
            raise WireError("a value has no Thrift type")
        if number < 0 or self._at > self._end:
            return min(number, _SHORT)
        if self.writer is not None:
            self._rewrite(self.writer, left, self._types[depth], kind)
        self._left[depth], self._types[depth] = left - 1, types
        return 0

    def _open_items(self, kind: int, types: int) -> int:
        start = self._at
        if start + (1 if self._compact else 2) > self._end:
            return _SHORT
        head = self._data[start]
        if not self._compact:
            self._at += 1 + (kind == MAP)
            key, item, length = head, self._data[self._at - 1], self._length()
        elif kind != MAP:
            self._at += 1
            key = item = _ITEM_TYPES[head & 0x0F]
            length = head >> 4 if head < 0xF0 else self._length()
        else:
            length = self._length()
            if length > 0 and self._at >= self._end:
                return _SHORT
            head = self._data[self._at] if length > 0 else 0
            self._at += length > 0
            key, item = _ITEM_TYPES[head >> 4], _ITEM_TYPES[head & 0x0F]
        if length < 0:
            return length
        if length > self._container:
            raise WireError(f"a container of {length} items passes limits.container")
        layout = None if self._beyond else self._expected(kind, types)
        if length and (layout is None or layout.item is None):
            self.trust = self.trust or UNSURE
        elif length and (layout.item.kind != item or (kind == MAP and key != STRING)):  # type: ignore[union-attr]
            self.trust = MISTYPED
        return self._open(start, layout, 2 * length if kind == MAP else length, key << 8 | item)

    def _varint(self, bits: int) -> int:
        """A 64-bit number is only passed over."""
        value = shift = 0
        while shift < bits:
            if self._at >= self._end:
                return _SHORT
            part = self._data[self._at]
            self._at += 1
            if bits - shift < 7 and (part & 0x7F) >> (bits - shift):
                break
            value |= (part & 0x7F) << shift
            if part < 0x80:
                return 0 if bits == 64 else value
            shift += 7
        return _TOO_BIG

    def _length(self) -> int:
        """It is read unsigned, which makes a negative one pass every limit."""
        if self._compact:
            return self._varint(32)
        at, data = self._at, self._data
        self._at += 4
        if self._at > self._end:
            return _SHORT
        value = data[at]
        return value << 24 | data[at + 1] << 16 | data[at + 2] << 8 | data[at + 3]

    def _expected(self, kind: int, field_id: int) -> Layout | None:
        """The layout of the value that comes next, if it is of the type that the layout gives."""
        layout, fields = self._layout.item, self._layout.fields
        if layout is None and 0 <= field_id < len(fields):
            layout = fields[field_id]
        return layout if layout is not None and layout.kind == kind else None

    def _open(self, start: int, layout: Layout | None, left: int, types: int) -> int:
        if self._depth >= self._nesting:
            raise WireError(
                f"values nest more than {self._nesting} deep, which passes limits.nesting"
            )
        depth = self._depth = self._depth + 1
        self._left[depth], self._types[depth], self._starts[depth] = left, types, start
        if layout is None:
            self._beyond += 1
        else:
            self._layout = layout
        return 0

    def _close(self) -> int:
        depth = self._depth
        self._depth = depth - 1
        if self.writer is not None and self._left[depth] < 0:
            self.writer.stop()
        if self._beyond:
            self._beyond -= 1
            return 0
        layout = self._layout
        if layout.role:
            self._mark(layout.role, self._starts[depth], self._starts[depth], self._at)
        if layout.union and self._left[depth] != -2:
            self.trust = MISTYPED
        if layout.parent is not None:
            self._layout = layout.parent
        return 0

    def _mark(self, role: int, start: int, content: int, end: int) -> None:
        origin = self._origin
        if self.marks is None:
            self.marks = [role, start - origin, content - origin, end - origin]
        elif len(self.marks) >= MAX_MARKS:
            self.marked = NO_MARKS
        elif role == ROW and 2 * len(self.marks) >= MAX_MARKS:
            self.marked = NO_ROWS
        else:
            self.marks.extend((role, start - origin, content - origin, end - origin))

    def _rewrite(self, writer: Writer, left: int, last_id: int, kind: int) -> None:
        """Write out what `_next` has just passed over."""
        reader = self.reader
        reader.pos = self.pos
        if left < 0:
            kind = reader.field(last_id)
            last_id = last_id - 65536 if last_id > 0x7FFF else last_id
            writer.field(kind, reader.field_id, last_id)
        if kind == STRING:
            start = reader.take(reader.length())
            writer.length(reader.pos - start)
            writer.span(reader.buf, start, reader.pos)
        elif kind in (I64, I32, I16):
            writer.integer(kind, reader.integer(kind))
        elif kind == MAP:
            length = reader.container(kind)
            writer.map_header(reader.key_kind, reader.item_kind, length)
        elif kind in (LIST, SET):
            length = reader.container(kind)
            writer.list_header(reader.item_kind, length)
        elif kind not in (STRUCT, TRUE, FALSE):
            writer.scalar(kind, reader.scalar(kind))
