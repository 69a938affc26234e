"""Random calls of each service, for the comparison."""

import random
import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from .line import Call
from .tables import COLUMNS, FAMILIES, FILTERS, FLUSH_SIZE, KEYS, PREFIXES, TTL, VALUES, Table

LATEST = 2**63 - 1
_FAR_FUTURE = 2**42  # a timestamp in the next century
LAPSE = 2.5  # seconds
_BRIEF = {b"_ttl": int(1000 * LAPSE).to_bytes(8)}
_RAW = {b"_raw_": b"\xff"}


class Scan(NamedTuple):
    table: bytes
    start: bytes | None
    stop: bytes | None
    columns: list[bytes] | None = None
    caching: int | None = None
    filter: bytes | None = None
    reverse: bool | None = None
    before: int | None = None
    variant: int = 0  # picks among a service's own ways to ask


class Calls(ABC):
    fetch: str
    close: str

    def __init__(self, idl: Any, service: Any, generator: random.Random) -> None:
        self.idl, self.service = idl, service
        self._random, self._pick = generator, generator.choice

    @abstractmethod
    def read(self, table: Table, row: bytes) -> Call: ...

    @abstractmethod
    def put(self, table: Table, row: bytes) -> Call: ...

    @abstractmethod
    def write(self, table: Table, row: bytes) -> Call:
        """Any kind of write that the table allows."""

    @abstractmethod
    def put_cell(self, table: Table, row: bytes, stamp: int, value: bytes = b"1") -> Call:
        """A put of the column `f:a`."""

    @abstractmethod
    def delete_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call: ...

    @abstractmethod
    def get_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call: ...

    @abstractmethod
    def get_versions(self, table: Table, row: bytes) -> Call:
        """A read of three versions of `f:a`."""

    def delete_version(self, table: Table, row: bytes, stamp: int) -> Call | None:
        """A delete of one version of `f:a`, if the service has one."""
        return None

    @abstractmethod
    def incomplete(self, table: Table) -> Call:
        """A call that lacks a field which the gateway needs. It changes nothing."""

    @abstractmethod
    def open(self, scan: Scan) -> Call: ...

    @abstractmethod
    def create(self, name: bytes) -> list[Call]:
        """Calls that create a table, and then drop it."""

    def fleeting(self, table: Table, row: bytes) -> tuple[list[Call], Call]:
        """Writes, and a read whose answer then changes by itself within `LAPSE` seconds.

        The table is one where deletes lapse, or one that is flushed.
        """
        if table.lapses:
            return [self.delete_row(table, row, _BRIEF)], self.get_row(table, row, {})
        table.clock += 2
        stamps = table.clock - 1, _FAR_FUTURE if table.aged else table.clock
        writes = [self.put_cell(table, row, stamp) for stamp in stamps]
        read = self.get_versions(table, row)
        if table.deletes_versions and (delete := self.delete_version(table, row, table.clock)):
            writes.append(delete)
        elif not table.aged:
            writes.append(self.delete_row(table, row, {}))
            read = self.get_row(table, row, _RAW)
        return writes, read

    def flush(self, table: Table) -> Call:
        """A put that is large enough to start a flush, to a row that is not among the keys."""
        table.clock += 1
        return self.put_cell(table, b"z", table.clock, bytes(FLUSH_SIZE))

    def scan(self, table: Table) -> Scan:
        pick, prefix = self._pick, self._pick(PREFIXES)
        past = prefix[:-1] + bytes([prefix[-1] + 1]) if prefix != b"\xff" else None
        start, stop = pick(
            [(prefix, past), (prefix, past), (pick(KEYS), None), (None, pick([None, b""]))]
            + [tuple(sorted(self._random.choices(KEYS, k=2)))] * 2
        )
        reverse = pick([None, None, False, True])
        if reverse and self._chance(0.95):
            start, stop = stop, start
        return Scan(
            table.name,
            start,
            stop,
            self._columns() if self._chance(0.2) else None,
            pick([None, 1, 1, 3, 1000, 1000]),
            pick(FILTERS) if self._chance(0.35) else None,
            reverse,
            self._past(table) if self._chance(0.1) else None,
            self._random.randrange(20),
        )

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _columns(self) -> list[bytes]:
        if self._chance(0.01):
            return [b"f", b"nope:a"]
        return self._random.choices(COLUMNS + FAMILIES, k=self._pick([1, 1, 2, 3]))

    def _rows(self, row: bytes) -> list[bytes]:
        return [row, *self._random.choices(KEYS, k=3)]

    def _past(self, table: Table) -> int:
        return self._pick([table.clock + 1, table.clock + 1, table.clock // 2 + 1, LATEST])

    def _stamp(self, table: Table) -> int:
        """Only a compaction tells what becomes of a put under a delete marker, so there is none
        in a table that is compacted."""
        if table.expires:
            return int(1000 * (time.time() - self._pick([TTL - 3, TTL - 2, TTL + 5, 0])))
        if table.lapses:
            return int(1000 * time.time()) - self._pick([0, 500])
        table.clock += 1
        if table.aged:
            return self._pick([table.clock, _FAR_FUTURE])
        return max(table.clock - (0 if table.flushes else self._pick([0, 0, 0, 30])), 1)

    def _undated(self, table: Table) -> bool:
        """Whether a delete that may lapse leaves its timestamp to the server. That keeps the
        table out of the cache for a long while, so it is rare."""
        return table.lapses and self._chance(0.03)

    def _attributes(self, wanted: bool) -> dict[bytes, bytes]:
        return _BRIEF if wanted and self._chance(0.3) else {}


class Thrift1Calls(Calls):
    fetch, close = "scannerGetList", "scannerClose"

    def read(self, table: Table, row: bytes) -> Call:
        name, columns, before = table.name, self._columns(), self._past(table)
        method, *arguments = self._pick(
            [
                *[("getRow", row), ("getRowWithColumns", row, columns)] * 3,
                ("getRowWithColumns", row, None),
                ("getRows", self._rows(row)),
                ("getRowsWithColumns", self._rows(row), columns),
                ("get", row, columns[0]),
                ("getVer", row, columns[0], self._pick([1, 1, 5])),
                ("getVerTs", row, columns[0], before, 2),
                ("getRowTs", row, before),
                ("getRowsWithColumnsTs", self._rows(row), columns, before),
            ]
        )
        return method, name, *arguments, _RAW if self._chance(0.02) else {}

    def put(self, table: Table, row: bytes) -> Call:
        changes = [self._set() for _ in range(3)]
        return (
            "mutateRowTs",
            table.name,
            row,
            changes,
            self._stamp(table),
            self._attributes(table.expires),
        )

    def write(self, table: Table, row: bytes) -> Call:
        idl, name, stamp = self.idl, table.name, self._stamp(table)
        column, marker = self._pick(COLUMNS + FAMILIES), self._attributes(table.lapses)
        batch = [idl.BatchMutation(each, [self._set()]) for each in self._rows(row)[:2]]
        batch.append(idl.BatchMutation(self._pick(KEYS), [idl.Mutation(True, column)]))
        calls: list[Call] = [
            ("deleteAllTs", name, row, column, stamp, marker),
            ("deleteAllRowTs", name, row, stamp, marker),
            ("mutateRowsTs", name, batch, stamp, marker),
        ]
        if self._undated(table):
            return "deleteAllRow", name, row, marker
        if table.flushes and self._chance(0.05):
            return self._pick(["compact", "majorCompact"]), name
        if table.steady:
            calls += [
                ("atomicIncrement", name, row, b"f2:n", 1),
                ("checkAndPut", name, row, b"f2:a", b"1", idl.Mutation(False, b"f2:a", b"0"), {}),
                ("append", idl.TAppend(name, row, [b"f2:s"], [b""])),
            ]
        return self._pick(calls)

    def put_cell(self, table: Table, row: bytes, stamp: int, value: bytes = b"1") -> Call:
        return "mutateRowTs", table.name, row, [self.idl.Mutation(False, b"f:a", value)], stamp, {}

    def delete_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call:
        return "deleteAllRowTs", table.name, row, self._stamp(table), attributes

    def get_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call:
        return "getRow", table.name, row, attributes

    def get_versions(self, table: Table, row: bytes) -> Call:
        return "getVer", table.name, row, b"f:a", 3, {}

    def incomplete(self, table: Table) -> Call:
        calls: list[Call] = [
            ("getRow", table.name, None, {}),
            ("get", table.name, b"a", None, {}),
            ("getRows", table.name, None, {}),
            ("mutateRow", table.name, b"a", None, {}),
            ("scannerOpenWithScan", table.name, None, {}),
            ("scannerOpenWithStop", table.name, b"a", None, [], {}),
        ]
        return self._pick(calls)

    def open(self, scan: Scan) -> Call:
        table, start, stop, columns, caching, text, reverse, before, variant = scan
        if variant < 4 and start and not (text or reverse):
            if variant == 0 and not before:
                return "scannerOpenWithPrefix", table, start, columns, {}
            method = "scannerOpen" + "WithStop" * bool(stop) + "Ts" * bool(before)
            return method, table, start, *[stop] * bool(stop), columns, *[before] * bool(before), {}
        whole = self.idl.TScan(start, stop, before, columns, caching, text, reversed=reverse)
        whole.sortColumns, whole.batchSize = variant > 16, 2 if variant == 5 and not text else None
        return "scannerOpenWithScan", table, whole, {}

    def create(self, name: bytes) -> list[Call]:
        families = [self.idl.ColumnDescriptor(b"f:")]
        return [("createTable", name, families), ("disableTable", name), ("deleteTable", name)]

    def _set(self) -> Any:
        return self.idl.Mutation(False, self._pick(COLUMNS), self._pick(VALUES))


class Thrift2Calls(Calls):
    fetch, close = "getScannerRows", "closeScanner"

    def read(self, table: Table, row: bytes) -> Call:
        method = self._pick(["get"] * 5 + ["exists", "exists", "getMultiple", "existsAll", "scan"])
        if method == "scan":
            return "getScannerResults", *self.open(self.scan(table))[1:], self._pick([1, 3, 100])
        if method in ("get", "exists"):
            return method, table.name, self._get(table, row)
        return method, table.name, [self._get(table, each) for each in self._rows(row)]

    def put(self, table: Table, row: bytes) -> Call:
        return "put", table.name, self._put(table, row)

    def write(self, table: Table, row: bytes) -> Call:
        idl, put, delete = self.idl, self._put(table, row), self._delete(table, row)
        both = idl.TRowMutations(row, [idl.TMutation(put), idl.TMutation(None, delete)])
        calls: list[Call] = [
            ("deleteSingle", delete),
            ("deleteMultiple", [delete, self._delete(table, self._pick(KEYS))]),
            ("putMultiple", [put, self._put(table, self._pick(KEYS))]),
            ("mutateRow", both),
            ("checkAndPut", row, b"f", b"none", None, put),
            ("checkAndDelete", row, b"f", b"none", None, delete),
            ("checkAndMutate", row, b"f", b"a", idl.TCompareOp.EQUAL, b"1", both),
        ]
        if table.steady:
            calls += [
                ("increment", idl.TIncrement(row, [idl.TColumnIncrement(b"f2", b"n")])),
                ("append", idl.TAppend(row, [idl.TColumnValue(b"f2", b"s", b"")])),
            ]
        method, *arguments = self._pick(calls)
        return method, table.name, *arguments

    def put_cell(self, table: Table, row: bytes, stamp: int, value: bytes = b"1") -> Call:
        cell = self.idl.TColumnValue(b"f", b"a", value)
        return "put", table.name, self.idl.TPut(row, [cell], stamp)

    def delete_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call:
        delete = self.idl.TDelete(row, None, self._stamp(table), attributes=attributes)
        return "deleteSingle", table.name, delete

    def get_row(self, table: Table, row: bytes, attributes: dict[bytes, bytes]) -> Call:
        return "get", table.name, self.idl.TGet(row, attributes=attributes)

    def get_versions(self, table: Table, row: bytes) -> Call:
        return "get", table.name, self.idl.TGet(row, self._named([b"f:a"]), maxVersions=3)

    def delete_version(self, table: Table, row: bytes, stamp: int) -> Call:
        idl, columns = self.idl, [self.idl.TColumn(b"f", b"a", stamp)]
        delete = idl.TDelete(row, columns, None, idl.TDeleteType.DELETE_COLUMN)
        return "deleteSingle", table.name, delete

    def incomplete(self, table: Table) -> Call:
        idl = self.idl
        calls: list[Call] = [
            ("put", table.name, idl.TPut(b"a", [idl.TColumnValue(b"f", b"a")])),
            ("putMultiple", table.name, [idl.TPut(b"a"), self._put(table, b"b")]),
            ("get", table.name, idl.TGet()),
            ("get", table.name, idl.TGet(b"a", timeRange=idl.TTimeRange(1))),
            ("getMultiple", table.name, [idl.TGet(b"a", [idl.TColumn()]), idl.TGet(b"b")]),
            ("openScanner", table.name, idl.TScan(timeRange=idl.TTimeRange(1))),
            ("exists", table.name, None),
        ]
        return self._pick(calls)

    def open(self, scan: Scan) -> Call:
        table, start, stop, columns, caching, text, reverse, before, variant = scan
        whole = self.idl.TScan(start, stop, self._named(columns), caching, reversed=reverse)
        whole.filterString, whole.timeRange = text, before and self.idl.TTimeRange(0, before)
        whole.maxVersions, whole.batchSize = (
            3 if variant == 4 else 1,
            2 if variant == 5 and not text else None,
        )
        whole.limit = variant - 15 if variant > 15 else None
        return "openScanner", table, whole

    def create(self, name: bytes) -> list[Call]:
        table = self.idl.TTableName(None, name)
        whole = self.idl.TTableDescriptor(table, [self.idl.TColumnFamilyDescriptor(b"f")])
        return [("createTable", whole, None), ("disableTable", table), ("deleteTable", table)]

    def _named(self, columns: list[bytes] | None) -> list[Any] | None:
        return [self.idl.TColumn(*name.split(b":")) for name in columns] if columns else None

    def _get(self, table: Table, row: bytes) -> Any:
        options: list[dict[str, Any]] = [
            *[{}] * 3,
            *[{"columns": self._named(self._columns())}] * 3,
            {"maxVersions": 3},
            {"maxVersions": 3, "columns": self._named(self._columns())},
            {"attributes": _RAW if self._chance(0.3) else {b"own": b""}},
            {"timeRange": self.idl.TTimeRange(0, self._past(table))},
            {"timestamp": table.clock},
            {"storeOffset": 1, "storeLimit": 1},
            {"storeLimit": 1},
            *[{"filterString": self._pick(FILTERS)}] * 2,
        ]
        return self.idl.TGet(row, **self._pick(options))

    def _put(self, table: Table, row: bytes) -> Any:
        columns = self._random.choices(COLUMNS, k=3)
        cells = [self.idl.TColumnValue(*c.split(b":"), self._pick(VALUES)) for c in columns]
        return self.idl.TPut(row, cells, self._stamp(table), self._attributes(table.expires))

    def _delete(self, table: Table, row: bytes) -> Any:
        idl, stamp, marker = self.idl, self._stamp(table), self._attributes(table.lapses)
        if self._chance(0.3):
            return idl.TDelete(
                row, None, None if self._undated(table) else stamp, attributes=marker
            )
        column = idl.TColumn(*self._pick(COLUMNS).split(b":"), stamp)
        if self._undated(table) or ((table.steady or table.deletes_versions) and self._chance(0.5)):
            column.timestamp = None
            return idl.TDelete(row, [column], None, idl.TDeleteType.DELETE_COLUMN, marker)
        return idl.TDelete(row, [column], attributes=marker)
