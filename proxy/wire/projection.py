"""Cutting the reply to a narrower read out of the reply to a wider one, byte for byte.

This holds only for reads of the latest version, with no options. HBase refuses a family that the
table lacks, so each family that is asked for must be named by the wider read or show in its reply.
"""

from .codec import FALSE, I32, LIST, MAP, STOP, STRING, STRUCT, TRUE, Codec, WireError
from .message import SMALL, SUCCESS
from .reader import Reader
from .shapes import VERSIONS, Shape, Thrift1Cells, Thrift1Rows, Thrift2Exists
from .views import Column
from .writer import Writer, scratch

# Each family's qualifiers, or None for all of them. With no family, the whole row.
Families = dict[bytes, "set[bytes] | None"]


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
        self._codec: Codec = shape.codec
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

    def cut(self, body: bytes, wider: Families) -> bytes | None:
        """`body` answered a read of those columns. Return None if the gateway must be asked."""
        if len(body) > SMALL:
            return None
        self._unproven = set() if wider else set(self.families)
        reader, writer = Reader(self._codec, body), scratch(self._codec)
        try:
            if self._thrift1:
                self._cut_thrift1(reader, writer)
            else:
                self._cut_thrift2(reader, writer)
        except WireError:
            return None
        return None if self._unproven or reader.pos != reader.end else writer.take()

    def _takes(self, family: bytes, qualifier: bytes) -> bool:
        self._unproven.discard(family)
        if family not in self.families:
            return not self.families
        wanted = self.families[family]
        return wanted is None or qualifier in wanted

    def _cut_thrift1(self, reader: Reader, writer: Writer) -> None:
        kept: list[bytes] = []
        row = b""
        _expect(reader, LIST, SUCCESS, 0)
        if _count(reader, LIST):
            _expect(reader, STRING, 1, 0)
            row = reader.string()
            _expect(reader, MAP, 2, 1)
            for _ in range(_count(reader, MAP)):
                start = reader.pos
                family, _colon, qualifier = reader.string().partition(b":")
                start = reader.pos if self._cells else start
                _skip_fields(reader, 0)
                if self._takes(family, qualifier):
                    kept.append(reader.since(start))
            _expect(reader, STOP, 0, 2)
        _expect(reader, STOP, 0, 0)
        kept = kept[-1:] if self._cells else kept  # as in a map that names a column twice
        writer.field(LIST, SUCCESS, 0)
        writer.list_header(STRUCT, min(len(kept), 1))
        if kept and not self._cells:
            writer.field(STRING, 1, 0)
            writer.string(row)
            writer.field(MAP, 2, 1)
            writer.map_header(STRING, STRUCT, len(kept))
            kept.append(b"\0")
        writer.raw(b"".join(kept))
        writer.stop()

    def _cut_thrift2(self, reader: Reader, writer: Writer) -> None:
        kept: list[bytes] = []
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
            family = reader.string()
            _expect(reader, STRING, 2, 1)
            qualifier = reader.string()
            _skip_fields(reader, 2)
            if self._takes(family, qualifier):
                kept.append(reader.since(start))
        start = reader.pos
        _skip_fields(reader, 2)
        rest = reader.since(start)
        _expect(reader, STOP, 0, 0)
        if self._exists:
            writer.field(TRUE if kept else FALSE, SUCCESS, 0)
        else:
            writer.field(STRUCT, SUCCESS, 0)
            if kept:  # An empty result names no row.
                writer.field(STRING, 1, 0)
                writer.string(row)
            writer.field(LIST, 2, len(kept) > 0)
            writer.list_header(STRUCT, len(kept))
            writer.raw(b"".join(kept) + rest)
        writer.stop()


def _expect(reader: Reader, kind: int, field_id: int, last_id: int) -> None:
    if reader.field(last_id) != kind or (kind != STOP and reader.field_id != field_id):
        raise WireError("the result has a field that is not known")


def _count(reader: Reader, kind: int) -> int:
    length = reader.container(kind)
    if length and (reader.item_kind != STRUCT or (kind == MAP and reader.key_kind != STRING)):
        raise WireError("the result holds the wrong types")
    return length


def _skip_fields(reader: Reader, last_id: int) -> None:
    """A result's cells hold no containers."""
    while (kind := reader.field(last_id)) != STOP:
        last_id = reader.field_id
        if kind not in (TRUE, FALSE):
            reader.skip(kind)
