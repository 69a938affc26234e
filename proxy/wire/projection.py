"""Cutting the reply to a narrower read out of the reply to a wider one, byte for byte.

This holds only for reads of the latest version, with no options. HBase refuses a family that the
table lacks, so each family that is asked for must be named by the wider read or show in its reply.
"""

from . import native
from .codec import (
    BINARY,
    COMPACT,
    FALSE,
    I32,
    LIST,
    MAP,
    STOP,
    STRING,
    STRUCT,
    TRUE,
    Codec,
    WireError,
)
from .message import SMALL, SUCCESS
from .reader import Reader
from .shapes import VERSIONS, Shape, Thrift1Cells, Thrift1Rows, Thrift2Exists
from .views import Column
from .writer import Writer, scratch

# Each family's qualifiers, or None for all of them. With no family, the whole row.
Families = dict[bytes, "set[bytes] | None"]

# Measured by `palpatine bench cuts` on the smallest cells, since each cell costs about the same.
_SECONDS_A_CUT, _SECONDS_A_BINARY_BYTE, _SECONDS_A_COMPACT_BYTE = 0.5e-6, 2e-9, 5e-9
_SLOTS, _HASHED = 256, 6  # of the filter, and the bytes of a qualifier that choose one
_COLON = ord(":")
_BINARY, _COMPACT = Reader(BINARY, b""), Reader(COMPACT, b"")


def families_of(columns: list[Column]) -> Families:
    """As in HBase's Get, a family undoes its earlier columns, and a column its earlier family."""
    families: Families = {}
    for family, qualifier in columns:
        earlier = families.get(family) or set()
        families[family] = None if qualifier is None else earlier | {qualifier}
    return families


def projection_of(shape: Shape) -> "Projection | None":
    """Return None if no wider read can answer such reads."""
    form, columns, options = shape.view
    if isinstance(shape, Thrift1Cells):  # A family's cells come in another order than a row's.
        plain = columns[0][1] is not None and options in ({}, {VERSIONS: (I32, 1)})
    else:
        plain = form in ("row", "exists") and not options
    return Projection(shape) if plain else None


class Projection:
    def __init__(self, shape: Shape) -> None:
        self.families = families_of(shape.view.columns)
        self._filter = _filter_of(self.families)
        self._codec: Codec = shape.codec
        compact = shape.codec.compact
        self._seconds_a_byte = _SECONDS_A_COMPACT_BYTE if compact else _SECONDS_A_BINARY_BYTE
        self._cells, self._exists = (
            isinstance(shape, Thrift1Cells),
            isinstance(shape, Thrift2Exists),
        )
        self._thrift1 = self._cells or isinstance(shape, Thrift1Rows)

    def within(self, wider: Families) -> bool:
        """Whether those columns include all of these."""
        for family, wanted in self.families.items() if wider else ():
            held = wider.get(family, set())
            if held is not None and (wanted is None or not wanted <= held):
                return False
        return bool(self.families or not wider)

    def cost(self, size: int) -> float:
        """About the most seconds that `cut` takes, compiled, on a body of this size."""
        return _SECONDS_A_CUT + size * self._seconds_a_byte

    def cut(self, body: bytes, wider: Families) -> bytes | None:
        """`body` answered a read of those columns. Return None if the gateway must be asked."""
        if len(body) > SMALL:
            return None
        reader, writer = _COMPACT if self._codec.compact else _BINARY, scratch(self._codec)
        cells = _Selection(body, self.families, self._filter)
        reader.attach(body, 0)
        try:
            if self._thrift1:
                self._cut_thrift1(reader, cells, writer)
            else:
                self._cut_thrift2(reader, cells, writer)
        except WireError:
            return None
        proven = len(wider) > 0 or cells.has_every_family()
        return writer.take() if proven and reader.pos == reader.end else None

    def _cut_thrift1(self, reader: Reader, cells: "_Selection", writer: Writer) -> None:
        row = b""
        _expect(reader, LIST, SUCCESS, 0)
        if _count(reader, LIST):
            _expect(reader, STRING, 1, 0)
            row = reader.string()
            _expect(reader, MAP, 2, 1)
            for _ in range(_count(reader, MAP)):
                start = reader.pos
                name = reader.skip_string()
                end = reader.pos
                reader.skip_fields()
                if cells.wants_column(name, end):
                    if self._cells:  # The last stands, as in a map that names a column twice.
                        cells.clear()
                    cells.keep(end if self._cells else start, reader.pos)
            _expect(reader, STOP, 0, 2)
        _expect(reader, STOP, 0, 0)
        writer.field(LIST, SUCCESS, 0)
        writer.list_header(STRUCT, min(cells.count, 1))
        if self._cells:
            cells.write(writer)
        elif cells.count:
            writer.field(STRING, 1, 0)
            writer.string(row)
            writer.field(MAP, 2, 1)
            writer.map_header(STRING, STRUCT, cells.count)
            cells.write(writer)
            writer.stop()
        writer.stop()

    def _cut_thrift2(self, reader: Reader, cells: "_Selection", writer: Writer) -> None:
        _expect(reader, STRUCT, SUCCESS, 0)
        start, row = reader.pos, b""
        if reader.field(0) == STRING and reader.field_id == 1:
            row = reader.string()
        else:
            reader.pos = start
        _expect(reader, LIST, 2, len(row) > 0)
        for _ in range(_count(reader, LIST)):
            start = reader.pos
            _expect(reader, STRING, 1, 0)
            name = reader.skip_string()
            wanted = cells.enter_family(name, reader.pos)
            _expect(reader, STRING, 2, 1)
            name = reader.skip_string()
            end = reader.pos
            reader.skip_fields()
            if wanted and cells.wants_qualifier(name, end):
                cells.keep(start, reader.pos)
        start = reader.pos
        reader.skip_fields()
        rest = reader.since(start)
        _expect(reader, STOP, 0, 0)
        if self._exists:
            writer.field(TRUE if cells.count else FALSE, SUCCESS, 0)
        else:
            writer.field(STRUCT, SUCCESS, 0)
            if cells.count:  # An empty result names no row.
                writer.field(STRING, 1, 0)
                writer.string(row)
            writer.field(LIST, 2, cells.count > 0)
            writer.list_header(STRUCT, cells.count)
            cells.write(writer)
            writer.raw(rest)
        writer.stop()


class _Selection:
    """The wanted cells of one body. Compiled, it makes no object for a cell that is not wanted.

    Compiled, `_data` is a bare pointer. Every place that it is given has been claimed by a reader.
    """

    def __init__(self, body: bytes, families: Families, qualifier_filter: bytes) -> None:
        self._data = self._body = body
        self._families, self._filter = families, qualifier_filter
        self._found: list[bytes] = []  # the wanted families that the body shows
        self._family: bytes | None = None  # of the latest cell
        self._qualifiers: set[bytes] | None = None  # those wanted of it, or None for all
        self._wanted = False
        self._runs: list[tuple[int, int]] = []  # of neighbouring cells, before the latest run
        self.count = self._start = self._end = 0

    def enter_family(self, start: int, end: int) -> bool:
        """Return whether any of its cells may be wanted."""
        if self._family is None or not native.same(self._data, start, end, self._family):
            self._family = family = native.cut(self._data, start, end)
            self._qualifiers, named = self._families.get(family), family in self._families
            self._wanted = named or not self._families
            if named and family not in self._found:
                self._found.append(family)
        return self._wanted

    def wants_qualifier(self, start: int, end: int) -> bool:
        """Of the latest family, which is wanted."""
        if self._qualifiers is None:
            return True
        if not self._filter[_slot(self._data, start, end)]:
            return False
        return native.cut(self._data, start, end) in self._qualifiers

    def wants_column(self, start: int, end: int) -> bool:
        colon = start
        while colon < end and self._data[colon] != _COLON:
            colon += 1
        return self.enter_family(start, colon) and self.wants_qualifier(min(colon + 1, end), end)

    def has_every_family(self) -> bool:
        return len(self._found) == len(self._families)

    def keep(self, start: int, end: int) -> None:
        if start != self._end:
            if self.count:
                self._runs.append((self._start, self._end))
            self._start = start
        self._end = end
        self.count += 1

    def clear(self) -> None:
        self._runs.clear()
        self.count = self._start = self._end = 0

    def write(self, writer: Writer) -> None:
        for start, end in self._runs:
            writer.span(self._body, start, end)
        writer.span(self._body, self._start, self._end)


def _slot(data: bytes, start: int, end: int) -> int:
    """A qualifier's place in the filter, from its length and its last bytes."""
    mixed = end - start
    for at in range(max(start, end - _HASHED), end):
        mixed = mixed * 31 + data[at]
    return mixed & (_SLOTS - 1)


def _filter_of(families: Families) -> bytes:
    """A Bloom filter of the qualifiers, with one hash and a byte for each bit."""
    slots = bytearray(_SLOTS)
    for qualifiers in families.values():
        for qualifier in qualifiers or ():
            slots[_slot(qualifier, 0, len(qualifier))] = 1
    return bytes(slots)


def _expect(reader: Reader, kind: int, field_id: int, last_id: int) -> int:
    """Return where the field's value starts."""
    if reader.field(last_id) != kind or (kind != STOP and reader.field_id != field_id):
        raise WireError("the result has a field that is not known")
    return reader.pos


def _count(reader: Reader, kind: int) -> int:
    length = reader.container(kind)
    if length and (reader.item_kind != STRUCT or (kind == MAP and reader.key_kind != STRING)):
        raise WireError("the result holds the wrong types")
    return length
