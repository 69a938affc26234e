"""Scans that can be cached: forward, unfiltered, and of whole rows.

To the miner a scan is one read, whose row is the range. That is the prefix, if the range is all
the keys with one. Otherwise it is the start, the stop, and the start's length in two bytes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from palpatine.cache.ranges import END, FIRST, after_prefix
from palpatine.config.names import canonical_table, is_table_name

from .codec import BOOL, I32, I64, LIST, MAP, STRING, STRUCT, Buffer, Chunk, Codec, Steps, WireError
from .message import SUCCESS, Message
from .methods import THRIFT1, THRIFT2, Service
from .reader import Reader
from .reads import MAX_VIEW, only, thrift2_columns, view_of
from .shapes import Cell, Key, Shape, listed_structs, shape_of, thrift1_cell, thrift2_cells
from .values import Struct, get, items_of, named_structs, require
from .views import View, join_column, split_column

# TScan's fields. Options narrow or arrange the result the same way every time, and are kept in the
# view. Neutral values change nothing. Thrift1's attributes stand in the view under their own id.
_ATTRIBUTES = 100
_OPTIONS = {THRIFT1: {3: I64, 8: BOOL}, THRIFT2: {5: I32, 6: STRUCT, 9: MAP, 10: STRUCT, 13: MAP}}
_NEUTRAL: dict[Service, dict[int, list[tuple[int, Any]]]] = {
    THRIFT1: {8: [(BOOL, False)], 9: [(BOOL, False)], 10: [(BOOL, True)]},
    THRIFT2: {
        5: [(I32, 1)],
        11: [(BOOL, False)],
        12: [(BOOL, True)],
        14: [(I32, 1), (I32, 2), (I32, 3)],
        16: [(I32, 1)],
    },
}
_COLUMNS, _CACHING, _LIMIT = {THRIFT1: 4, THRIFT2: 3}, {THRIFT1: 5, THRIFT2: 4}, 15
# Thrift1's plainer methods: which field of TScan each argument from the second on stands for.
_PLAIN_OPENS = {
    b"scannerOpen": (1, 4),
    b"scannerOpenTs": (1, 4, 3),
    b"scannerOpenWithStop": (1, 2, 4),
    b"scannerOpenWithStopTs": (1, 2, 4, 3),
    b"scannerOpenWithPrefix": (1, 4),
}
ONE_SHOT = b"getScannerResults"


class ScanCall(NamedTuple):
    table: bytes
    view: str
    row: bytes
    caching: int | None
    limit: int | None


class ScanShape(Shape):
    batches = False

    def __init__(self, service: Service, codec: Codec, view: View) -> None:
        super().__init__(codec, view)
        self.service = service
        self.key = f"{codec.name[0]}{view._replace(form='range')}"  # Both forms share chunks.

    def bounds(self, row: bytes) -> tuple[bytes, bytes]:
        if self.view.form == "prefix":
            return row, after_prefix(row)
        cut = int.from_bytes(row[-2:])
        return row[:-2][:cut] or FIRST, row[cut:-2] or END

    def open(
        self, table: bytes, start: bytes, end: bytes, caching: int | None, rows: int = 0
    ) -> Message:
        """With `rows`, a Thrift2 call that returns them and leaves no scanner."""
        options, one = dict(self.view.options), self.service is THRIFT1
        attributes = options.pop(_ATTRIBUTES, (MAP, (STRING, STRING, [])))
        scan = options | {i: (STRING, key) for i, key in ((1, start), (2, end)) if key != END}
        scan |= {_CACHING[self.service]: (I32, caching)} if caching else {}
        if self.view.columns:
            names = (STRING, [join_column(column) for column in self.view.columns])
            scan[_COLUMNS[self.service]] = (LIST, names if one else self._thrift2_columns())
        args: Struct = {1: (STRING, table), 2: (STRUCT, scan)}
        if one:
            return Message.call(self.codec, b"scannerOpenWithScan", args | {3: attributes})
        args |= {3: (I32, rows)} if rows else {}
        return Message.call(self.codec, ONE_SHOT if rows else b"openScanner", args)

    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        return self.open(table, *self.bounds(keys[0][1]), None)

    def split(self, reply: Message, rows: Sequence[bytes] = ()) -> Steps[list[bytes]]:
        return listed_structs(reply)

    def join(self, bodies: Sequence[bytes]) -> list[Chunk]:
        return self._wrap(bodies)

    def cells(self, body: Buffer) -> list[Cell]:
        cells = []
        for result in items_of(self._result(body), SUCCESS, STRUCT):
            if self.service is THRIFT2:
                cells += thrift2_cells(result)
                continue
            pairs = named_structs(result, 2) if 2 in result else []
            pairs += [
                (require(c, 1, STRING), require(c, 2, STRUCT)) for c in items_of(result, 3, STRUCT)
            ]
            cells += [thrift1_cell(*pair) for pair in pairs]
        return cells


@lru_cache(maxsize=1024)
def any_shape_of(service: Service, codec: Codec, text: str) -> Shape | None:
    """`shape_of`, with scans."""
    if service in _OPTIONS and ("?range." in text or "?prefix." in text):
        try:
            return ScanShape(service, codec, View.parse(text))
        except ValueError:
            return None
    return shape_of(service, codec, text)


def parse_scan(service: Service, call: Message) -> ScanCall | None:
    """Return None if the scan must be forwarded."""
    try:
        return _parse(service, call) if service in _OPTIONS else None
    except WireError:
        return None


def count_in(reply: Message) -> int:
    """The rows in a successful reply to a fetch. Raises WireError."""
    reader = Reader(reply.codec, reply.buf, reply.start)
    if reader.field(0) != LIST:
        raise WireError("the reply is not a list of results")
    return reader.container(LIST)


def _parse(service: Service, call: Message) -> ScanCall | None:
    args = call.fields()
    name = require(args, 1, STRING)
    scan, options = _scan_in(service, call.name, args)
    start, stop = (require(scan, i, STRING) if i in scan else b"" for i in (1, 2))
    numbers = {i: require(scan, i, I32) for i in scan if i in (_CACHING[service], _LIMIT)}
    for field_id, field in scan.items():
        if field_id in (1, 2, _COLUMNS[service], *numbers) or field in _NEUTRAL[service].get(
            field_id, ()
        ):
            continue
        if _OPTIONS[service].get(field_id) != field[0]:
            return None
        options[field_id] = field
    if service is THRIFT1:
        columns = [split_column(name) for name in items_of(scan, 4, STRING)]
    else:
        columns = thrift2_columns(scan, 3)
    if _odd(service, options, numbers) or (stop and stop <= start) or len(start + stop) > MAX_VIEW:
        return None
    if start and (stop or END) == after_prefix(start):
        view, row = view_of("prefix", columns, options), start
    else:
        view, row = view_of("range", columns, options), start + stop + len(start).to_bytes(2)
    if not is_table_name(name) or len(text := str(view)) > MAX_VIEW or stop == FIRST:
        return None
    return ScanCall(
        canonical_table(name), text, row, numbers.get(_CACHING[service]), numbers.get(_LIMIT)
    )


def _scan_in(service: Service, method: bytes, args: Struct) -> tuple[Struct, Struct]:
    """Return a call's TScan, and the options that stand outside it."""
    if service is THRIFT2:
        only(args, {1, 2, 3 if method == ONE_SHOT else None})
        return require(args, 2, STRUCT), {}
    meanings = _PLAIN_OPENS.get(method)
    last = 2 + len(meanings or [0])
    only(args, {*range(1, last + 1)})
    options = {_ATTRIBUTES: (MAP, require(args, last, MAP))} if last in args else {}
    if meanings is None:
        return require(args, 2, STRUCT), options
    if not all(i in args for i, meaning in enumerate(meanings, 2) if meaning != 4):
        raise WireError("the scan lacks an argument")
    scan = {meaning: args[i] for i, meaning in enumerate(meanings, 2) if i in args}
    if (
        method == b"scannerOpenWithPrefix"
        and (stop := after_prefix(require(scan, 1, STRING))) != END
    ):
        scan[2] = (STRING, stop)
    return scan, options


def _odd(service: Service, options: Struct, numbers: dict[int, int]) -> bool:
    """Whether the gateway may refuse to open it, which only the gateway can say."""
    if service is THRIFT1:
        return _LIMIT in numbers or min([get(options, 3, I64) or 0, *numbers.values()]) < 0
    spans = [options[6][1]] if 6 in options else []
    if 13 in options:
        spans += [span for _, span in named_structs(options, 13)]
    backward = any(not 0 <= require(s, 1, I64) <= require(s, 2, I64) for s in spans)
    return backward or min([options.get(5, (I32, 1))[1], *numbers.values()]) < 1
