"""A shape: one view in one protocol, and how its rows are asked for and replied.

The cache holds each row as the body of the reply to a point read, in the gateway's own bytes. A
shape cuts a batch reply into such bodies, and joins bodies into a batch reply.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .codec import (
    BOOL,
    I64,
    LIST,
    MAP,
    STRING,
    STRUCT,
    Buffer,
    Chunk,
    Codec,
    Steps,
    WireError,
)
from .hazards import hazards_of
from .layout import ITEM, ITEMS, Layout, list_of, struct_of
from .message import SUCCESS, Message
from .methods import THRIFT1, THRIFT2, Read, Service
from .reader import Reader
from .scanner import MISTYPED
from .templates import marked
from .values import Struct, decode, encode, get, items_of, named_structs, require
from .views import View, join_column, split_column
from .writer import scratch

# Where a Thrift1 view keeps its options. A Thrift2 view keeps TGet's own field ids.
TIMESTAMP, VERSIONS, ATTRIBUTES = 1, 2, 3

_RESULTS = Layout(struct_of({SUCCESS: list_of(struct_of({}, ITEM), ITEMS)}))
_COPIED_PER_BREATH = 2**20

Key = tuple["Shape", bytes]  # and a row


class Cell(NamedTuple):
    family: bytes
    qualifier: bytes
    value: bytes
    timestamp: int


class Shape(ABC):
    batches = True  # Otherwise `fetch` takes one row, and its reply is a point read's.

    def __init__(self, codec: Codec, view: View) -> None:
        self.codec = codec
        self.view = view
        self.text, self.hazards = str(view), hazards_of(view)
        self.key = f"{codec.name[0]}{self.text}"

    @abstractmethod
    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        """Build one call for distinct keys of this shape's form."""

    @abstractmethod
    def split(self, reply: Message, rows: Sequence[bytes]) -> Steps[list[bytes]]:
        """Cut a successful reply to `fetch` into one body a row. Raises WireError."""

    @abstractmethod
    def join(self, bodies: Sequence[bytes]) -> list[Chunk]: ...

    @abstractmethod
    def cells(self, body: Buffer) -> list[Cell] | None:
        """Return None if the row has cells but the body does not show them. Raises WireError."""

    def alone(self, result: bytes | None) -> bytes | None:
        """Return the body of a point read that gives this result, or none, if that is known."""
        return None

    def _wrap(self, items: Sequence[Chunk], kind: int = STRUCT) -> list[Chunk]:
        writer = scratch(self.codec)
        writer.field(LIST, SUCCESS, 0)
        writer.list_header(kind, len(items))
        return [writer.take(), *items, b"\0"]

    def _thrift2_columns(self) -> tuple[int, list[Struct]]:
        return STRUCT, [
            {i: (STRING, part) for i, part in enumerate(column, 1) if part is not None}
            for column in self.view.columns
        ]

    def _result(self, body: Buffer) -> Struct:
        return decode(self.codec, body)


class _Thrift1(Shape):
    def _call(self, table: bytes, rows: tuple[int, Any], columns: tuple[int, Any]) -> Message:
        """Use the method that takes exactly this view's options."""
        options = self.view.options
        name, method = _THRIFT1_READS[self.view.form, TIMESTAMP in options, VERSIONS in options]
        args = {1: (STRING, table), 2: rows, 3: columns}
        for field_id, option in (method.timestamp, TIMESTAMP), (method.versions, VERSIONS):
            if field_id:
                args[field_id] = options[option]
        assert method.attributes
        args[method.attributes] = options.get(ATTRIBUTES, (MAP, (STRING, STRING, [])))
        return Message.call(self.codec, name, args)


class Thrift1Rows(_Thrift1):
    """A list of row results, which leaves out the rows that do not exist."""

    def __init__(self, codec: Codec, view: View) -> None:
        super().__init__(codec, view)
        self._present = bytes(self._wrap([b""])[0])
        self._absent = b"".join(self._wrap([]))

    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        rows = [row for _, row in keys]
        columns = [join_column(column) for column in self.view.columns]
        return self._call(table, (LIST, (STRING, rows)), (LIST, (STRING, columns)))

    def split(self, reply: Message, rows: Sequence[bytes]) -> Steps[list[bytes]]:
        bodies = dict.fromkeys(rows, self._absent)
        for item in (yield from listed_structs(reply)):
            if (row := row_of(self.codec, item)) not in bodies:
                raise WireError("the reply holds a row that was not asked for")
            bodies[row] = self.alone(item)
        return [bodies[row] for row in rows]

    def alone(self, result: bytes | None) -> bytes:
        return self._absent if result is None else b"".join((self._present, result, b"\0"))

    def join(self, bodies: Sequence[bytes]) -> list[Chunk]:
        start = len(self._present)
        return self._wrap([memoryview(b)[start:-1] for b in bodies if len(b) > start + 1])

    def cells(self, body: Buffer) -> list[Cell]:
        return [
            thrift1_cell(column, cell)
            for result in items_of(self._result(body), SUCCESS, STRUCT)
            for column, cell in named_structs(result, 2)
        ]


class Thrift1Cells(_Thrift1):
    """The versions of one column. There is no batch form."""

    batches = False

    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        return self._call(table, (STRING, keys[0][1]), (STRING, join_column(self.view.columns[0])))

    def split(self, reply: Message, rows: Sequence[bytes]) -> Steps[list[bytes]]:
        yield from ()
        return [bytes(reply.body)]

    def join(self, bodies: Sequence[bytes]) -> list[Chunk]:
        return [bodies[0]]

    def cells(self, body: Buffer) -> list[Cell]:
        column = join_column(self.view.columns[0])
        return [
            thrift1_cell(column, cell) for cell in items_of(self._result(body), SUCCESS, STRUCT)
        ]


class _Thrift2(Shape):
    _batch_method: bytes

    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        gets = [self._get(shape, row) for shape, row in keys]
        args = {1: (STRING, table), 2: (LIST, (STRUCT, gets))}
        return Message.call(self.codec, self._batch_method, args)

    @staticmethod
    def _get(shape: Shape, row: bytes) -> Struct:
        fields = {**shape.view.options, 1: (STRING, row)}
        return fields | {2: (LIST, shape._thrift2_columns())} if shape.view.columns else fields

    @staticmethod
    def _one_each(bodies: list[bytes], rows: Sequence[bytes]) -> list[bytes]:
        if len(bodies) != len(rows):
            raise WireError(f"the reply has {len(bodies)} results for {len(rows)} rows")
        return bodies


class Thrift2Rows(_Thrift2):
    """One result for each get, in order, empty where the row does not exist."""

    _batch_method = b"getMultiple"

    def __init__(self, codec: Codec, view: View) -> None:
        super().__init__(codec, view)
        self._head = encode(codec, {SUCCESS: (STRUCT, {})})[:-2]

    def split(self, reply: Message, rows: Sequence[bytes]) -> Steps[list[bytes]]:
        items = yield from listed_structs(reply)
        return self._one_each([b"".join((self._head, item, b"\0")) for item in items], rows)

    def alone(self, result: bytes | None) -> bytes | None:
        """An empty result's fields differ between releases, so none is made up."""
        return None if result is None else b"".join((self._head, result, b"\0"))

    def join(self, bodies: Sequence[bytes]) -> list[Chunk]:
        start = len(self._head)
        return self._wrap([memoryview(body)[start:-1] for body in bodies])

    def cells(self, body: Buffer) -> list[Cell]:
        return thrift2_cells(require(self._result(body), SUCCESS, STRUCT))


class Thrift2Exists(_Thrift2):
    _batch_method = b"existsAll"

    def split(self, reply: Message, rows: Sequence[bytes]) -> Steps[list[bytes]]:
        yield from ()
        answers = items_of(reply.fields(), SUCCESS, BOOL)
        return self._one_each([encode(self.codec, {SUCCESS: (BOOL, a)}) for a in answers], rows)

    def join(self, bodies: Sequence[bytes]) -> list[Chunk]:
        return self._wrap([encode(self.codec, self.cells(b) is None, BOOL) for b in bodies], BOOL)

    def cells(self, body: Buffer) -> list[Cell] | None:
        return None if get(self._result(body), SUCCESS, BOOL) else []


def listed_structs(reply: Message) -> Steps[list[bytes]]:
    """Cut a reply that is a list of structs into its items. Raises WireError."""
    yield from reply.scan(_RESULTS)
    marks = reply.marks
    if (
        reply.trust == MISTYPED
        or reply.marked
        or ITEMS not in marks[-4:-3]
        or ITEMS in marks[:-4:4]
    ):
        raise WireError("the reply is not a list of results that can be cut up")
    items, breath_at = [], _COPIED_PER_BREATH
    for at in range(0, len(marks) - 4, 4):
        items.append(marked(reply, at))
        if marks[at + 3] + 16 * at > breath_at:
            breath_at = marks[at + 3] + 16 * at + _COPIED_PER_BREATH
            yield
    return items


def row_of(codec: Codec, result: bytes) -> bytes:
    """Raises WireError."""
    reader = Reader(codec, result)
    if reader.field(0) != STRING or reader.field_id != 1:
        raise WireError("a result does not start with its row")
    return reader.string()


def thrift1_cell(column: bytes, cell: Struct) -> Cell:
    family, qualifier = split_column(column)
    return Cell(family, qualifier or b"", require(cell, 1, STRING), require(cell, 2, I64))


def thrift2_cells(result: Struct) -> list[Cell]:
    return [
        Cell(
            require(c, 1, STRING), require(c, 2, STRING), require(c, 3, STRING), require(c, 4, I64)
        )
        for c in items_of(result, 2, STRUCT)
    ]


_THRIFT1_READS = {
    (method.form, bool(method.timestamp), bool(method.versions)): (name, method)
    for name, method in THRIFT1.methods.items()
    if isinstance(method, Read) and method.columns and method.many == (method.form == "row")
}
_SHAPES: dict[tuple[Service, str], type[Shape]] = {
    (THRIFT1, "row"): Thrift1Rows,
    (THRIFT1, "cells"): Thrift1Cells,
    (THRIFT2, "row"): Thrift2Rows,
    (THRIFT2, "exists"): Thrift2Exists,
}


@lru_cache(maxsize=1024)
def shape_of(service: Service, codec: Codec, text: str) -> Shape | None:
    """Return None for a view that this service cannot read, as one in a model may be."""
    try:
        view = View.parse(text)
        shape = _SHAPES[service, view.form](codec, view)
        shape.fetch(b"", [(shape, b"")])
    except (ValueError, LookupError):
        return None
    return shape
