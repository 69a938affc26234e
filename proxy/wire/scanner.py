"""Checking one struct as its bytes arrive, in one pass that can stop and resume anywhere.

On the way it marks the values that its layout gives a role, and it can write the struct out in the
other protocol. A mark is four numbers: the role, then where the value starts, where a string's own
bytes start, and where it ends. Places count from the start of the struct, and a container's mark
follows those of its contents.
"""

from .codec import (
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
    Buffer,
    Codec,
    Limits,
    WireError,
)
from .layout import ROW, Layout
from .reader import CutShort, Reader
from .writer import Writer

# How far the gateway can be trusted to read a call as the proxy did.
IN_STEP, UNSURE, MISTYPED = range(3)
# Numbers in one message's marks. Past half of this no row is marked, and past all of it nothing is.
MAX_MARKS = 4 * 400_000
WHOLE, NO_ROWS, NO_MARKS = range(3)
_LEVELS = [0] * (MAX_NESTING + 1)  # Compiled, each copy is a C array: see the .pxd file.


class Scanner:
    def __init__(self, codec: Codec, limits: Limits = UNLIMITED) -> None:
        self.reader = Reader(codec, b"")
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
        self.marks: list[int] = []
        self.trust, self.marked = IN_STEP, WHOLE
        self.pos = self._origin = pos  # Once it is done, `pos` is where the struct ends.
        self.need = 0  # the length that the buffer must reach before the next step
        self._depth = 1
        self._left[1], self._types[1], self._starts[1] = -1, 0, pos
        # The innermost open container that the layout names, and how many others are open in it.
        self._layout, self._beyond = layout, 0

    def step(self, buf: Buffer) -> bool:
        """Do one slice of work, and say whether the struct has ended. Raises WireError."""
        reader = self.reader
        reader.attach(buf, self.pos)
        self.need = 0
        try:
            for _ in range(SLICE):
                self._next(reader)
                self.pos = reader.pos
                if not self._depth:
                    break
        except CutShort as short:
            self.need = short.need
        reader.attach(b"", 0)
        return not self._depth

    def _next(self, reader: Reader) -> None:
        """Take one value, or one end of a container. Nothing changes until it has all been read."""
        depth, writer = self._depth, self.writer
        left, types = self._left[depth], self._types[depth]
        layout: Layout | None = None
        if left < 0:
            kind = reader.field(types)
            if kind == STOP:
                if writer is not None:
                    writer.stop()
                self._close(reader.pos)
                return
            field_id = reader.field_id
            if writer is not None:
                writer.field(kind, field_id, types)
            if not self._beyond and 0 <= field_id < len(self._layout.fields):
                layout = self._layout.fields[field_id]
            types = field_id
        elif left:
            kind = types & 0xFF if left & 1 else types >> 8
            layout = None if self._beyond else self._layout.item
        else:
            self._close(reader.pos)
            return
        if layout is not None and layout.kind != kind:
            layout = None
        start = reader.pos
        if kind == STRUCT:
            self._open(start, layout, -1, 0)
        elif kind in (MAP, LIST, SET):
            self._open_items(reader, kind, layout)
        elif left > 0 or kind < TRUE or kind > TRUE + 1:
            self._scalar(reader, kind, layout)
        self._left[depth], self._types[depth] = left - 1, types

    def _scalar(self, reader: Reader, kind: int, layout: Layout | None) -> None:
        start = reader.pos
        if kind == STRING:
            content = reader.take(reader.length())
            if layout is not None and layout.role:
                self._mark(layout.role, start, content, reader.pos)
        else:
            reader.skip(kind)
        if self.writer is not None:
            reader.pos = start
            self.writer.scalar(kind, reader.scalar(kind))

    def _open_items(self, reader: Reader, kind: int, layout: Layout | None) -> None:
        start = reader.pos
        length = reader.container(kind)
        key, item = reader.key_kind, reader.item_kind
        if length > self._container:
            raise WireError(f"a container of {length} items passes limits.container")
        if length and (layout is None or layout.item is None):
            self.trust = max(self.trust, UNSURE)
        elif length and (layout.item.kind != item or (kind == MAP and key != STRING)):  # type: ignore[union-attr]
            self.trust = MISTYPED
        if self.writer is not None and kind == MAP:
            self.writer.map_header(key, item, length)
        elif self.writer is not None:
            self.writer.list_header(item, length)
        self._open(start, layout, 2 * length if kind == MAP else length, key << 8 | item)

    def _open(self, start: int, layout: Layout | None, left: int, types: int) -> None:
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

    def _close(self, end: int) -> None:
        depth, layout = self._depth, self._layout
        self._depth = depth - 1
        if self._beyond:
            self._beyond -= 1
            return
        if layout.role:
            self._mark(layout.role, self._starts[depth], self._starts[depth], end)
        if layout.union and self._left[depth] != -2:
            self.trust = MISTYPED
        self._layout = layout.parent or layout

    def _mark(self, role: int, start: int, content: int, end: int) -> None:
        marks, origin = self.marks, self._origin
        if len(marks) >= MAX_MARKS:
            self.marked = NO_MARKS
        elif role == ROW and 2 * len(marks) >= MAX_MARKS:
            self.marked = NO_ROWS
        else:
            marks.append(role)
            marks.append(start - origin)
            marks.append(content - origin)
            marks.append(end - origin)
