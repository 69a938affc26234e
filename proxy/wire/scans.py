"""Scans that can be cached. A plain one runs forward with no filter, and an exact one is any other.

To the miner a plain scan is one read, whose row is the range. That is the prefix, if the range is
all the keys with one. Otherwise it is the start, the stop, and the start's length in two bytes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from palpatine.cache.ranges import END, FIRST, after, after_prefix
from palpatine.config.names import canonical_table, is_table_name

from .codec import BOOL, I32, I64, LIST, MAP, STRING, STRUCT, Buffer, Chunk, Codec, Steps, WireError
from .filters import Filter, filter_of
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
    THRIFT1: {8: [(BOOL, False)], 10: [(BOOL, True)]},
    THRIFT2: {
        5: [(I32, 1)],
        12: [(BOOL, True)],
        14: [(I32, 1), (I32, 2), (I32, 3)],
        16: [(I32, 1)],
    },
}
_COLUMNS, _CACHING, _LIMIT = {THRIFT1: 4, THRIFT2: 3}, {THRIFT1: 5, THRIFT2: 4}, 15
_FILTER, _REVERSED = {THRIFT1: 6, THRIFT2: 7}, {THRIFT1: 9, THRIFT2: 11}
# Thrift1's plainer methods: which field of TScan each argument from the second on stands for.
_PLAIN_OPENS = {
    b"scannerOpen": (1, 4),
    b"scannerOpenTs": (1, 4, 3),
    b"scannerOpenWithStop": (1, 2, 4),
    b"scannerOpenWithStopTs": (1, 2, 4, 3),
    b"scannerOpenWithPrefix": (1, 4),
}
ONE_SHOT = b"getScannerResults"


class Scan(NamedTuple):
    """All of a scan but its view. What is empty or 0 was not set."""

    table: bytes
    start: bytes
    stop: bytes
    caching: int = 0
    limit: int = 0
    filter: bytes = b""
    reverse: bool = False
    once: int = 0  # the rows that a Thrift2 call asks for, if it leaves no scanner

    @property
    def exact(self) -> bool:
        """Whether only this very request may share its answer."""
        return self.reverse or bool(self.filter)

    @property
    def request(self) -> bytes:
        sizes = self.caching, self.limit, self.once, self.reverse, len(self.start), len(self.stop)
        return b"%d %d %d %d %d %d " % sizes + self.start + self.stop + self.filter

    @property
    def most(self) -> float:
        """The rows that it can return."""
        return min(self.limit or math.inf, self.once or math.inf)

    @property
    def ordered(self) -> bool:
        """Whether its start comes before its stop."""
        low, high = (self.stop, self.start) if self.reverse else (self.start, self.stop)
        return not high or (low or FIRST) < high

    @property
    def ends(self) -> bool:
        """Whether something may end it before the table's end."""
        return bool(self.stop or self.filter)

    @property
    def span(self) -> tuple[bytes, bytes]:
        """No key before the first of these, or from the second on, has a part in its answer."""
        if self.reverse:
            low, high = self.stop or FIRST, after(self.start) if self.start else END
        else:
            low, high = self.start or FIRST, self.stop or END
        known = (self.filter and filter_of(self.filter)) or Filter()
        if known.prefix and (known.by_key or self.reverse):
            low = max(low, known.prefix)
        if known.prefix and (known.by_key or not self.reverse):
            high = min(high, after_prefix(known.prefix))
        return low, high


class ScanCall(NamedTuple):
    scan: Scan
    view: str
    row: bytes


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

    def open(self, scan: Scan) -> Message:
        service, options = self.service, dict(self.view.options)
        attributes = options.pop(_ATTRIBUTES, (MAP, (STRING, STRING, [])))
        fields: Struct = {
            1: (STRING, scan.start),
            2: (STRING, scan.stop),
            _CACHING[service]: (I32, scan.caching),
            _LIMIT: (I32, scan.limit),
            _FILTER[service]: (STRING, scan.filter),
            _REVERSED[service]: (BOOL, scan.reverse),
        }
        options |= {field_id: field for field_id, field in fields.items() if field[1]}
        if self.view.columns:
            names = (STRING, [join_column(column) for column in self.view.columns])
            columns = names if service is THRIFT1 else self._thrift2_columns()
            options[_COLUMNS[service]] = (LIST, columns)
        args: Struct = {1: (STRING, scan.table), 2: (STRUCT, options)}
        if service is THRIFT1:
            return Message.call(self.codec, b"scannerOpenWithScan", args | {3: attributes})
        args |= {3: (I32, scan.once)} if scan.once else {}
        return Message.call(self.codec, ONE_SHOT if scan.once else b"openScanner", args)

    def next(self, rows: int) -> Message:
        """A fetch, yet without its scanner's id."""
        name = b"scannerGetList" if self.service is THRIFT1 else b"getScannerRows"
        return Message.call(self.codec, name, {2: (I32, rows)})

    def probe(self, table: bytes, start: bytes, end: bytes, rows: int) -> Scan:
        """The cheapest scan that reads the first rows of a range."""
        once = 0 if self.service is THRIFT1 else rows
        return Scan(table, start, b"" if end == END else end, rows, once=once)

    def fetch(self, table: bytes, keys: Sequence[Key]) -> Message:
        return self.open(self.probe(table, *self.bounds(keys[0][1]), 0))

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
    own = {1, 2, _COLUMNS[service], _FILTER[service], _REVERSED[service], *numbers}
    for field_id, field in scan.items():
        if field_id in own or field in _NEUTRAL[service].get(field_id, ()):
            continue
        if _OPTIONS[service].get(field_id) != field[0]:
            return None
        options[field_id] = field
    if service is THRIFT1:
        columns = [split_column(name) for name in items_of(scan, 4, STRING)]
    else:
        columns = thrift2_columns(scan, 3)
    text = require(scan, _FILTER[service], STRING) if _FILTER[service] in scan else None
    asked = Scan(
        canonical_table(name),
        start,
        stop,
        numbers.get(_CACHING[service], 0),
        numbers.get(_LIMIT, 0),
        text or b"",
        _REVERSED[service] in scan and require(scan, _REVERSED[service], BOOL),
        require(args, 3, I32) if call.name == ONE_SHOT else 0,
    )
    if call.name == ONE_SHOT and asked.once < 1:
        return None
    if _odd(service, options, numbers) or not asked.ordered or len(asked.request) > MAX_VIEW:
        return None
    if text is not None and filter_of(text) is None:
        return None
    if start and (stop or END) == after_prefix(start) and not asked.exact:
        view, row = view_of("prefix", columns, options), start
    else:
        view, row = view_of("range", columns, options), start + stop + len(start).to_bytes(2)
    if not is_table_name(name) or len(spelt := str(view)) > MAX_VIEW:
        return None
    return ScanCall(asked, spelt, row)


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
