"""The tables of the comparison, and the keys, columns and filters that it reads them with."""

import time
from dataclasses import dataclass, field
from typing import Any

FOREVER = 2**31 - 1
TTL = 60  # Cells are dated back, so that they expire within seconds.
FLUSH_SIZE = 8192  # bytes, for the tables that are flushed
KEYS = [
    b"\0",
    b"\x10",
    b"\x10\0",
    b"a",
    b"a\0",
    b"ab",
    b"a\xff",
    b"b",
    b"\x80z",
    b"\xff",
    b"\xff\xff",
]
KEYS += [b"k" * 300, *(b"p%d:%d" % (group, n) for group in range(3) for n in range(6))]
KEYS.sort()
PREFIXES = [b"a", b"p", b"p0:", b"p1:", b"p2", b"\xff", b"\x10"]
# `f2:a` comes before `f:a` in a Thrift1 map, and after it in HBase. So does `f:\xfe`.
COLUMNS = [b"f:a", b"f:b", b"f:c", b"f:\xfe", b"f:", b"f2:a", b"g:a", b"g:b"]
FAMILIES = [b"f", b"f2", b"g"]
# Rows that make each of the large table's first two regions more than the gateway's load of 2 MB.
LARGE_KEYS, LARGE_VALUE = [b"%c%02d" % (c, n) for c in b"cq" for n in range(24)], bytes(100_000)
VALUES = [b"", b"0", b"1", b"1", b"v" * 200]
# Each of these starts afresh in each region.
STATEFUL_FILTERS = [
    b"PrefixFilter('p') AND PageFilter(2)",
    b"PageFilter(3)",
    b"PageFilter(1) OR PrefixFilter('b')",
    b"ColumnCountGetFilter(2)",
    b"WHILE RowFilter(<, 'binary:p1')",
    b"WHILE RowFilter(!=, 'substring::1')",
    b"WHILE ValueFilter(!=, 'binary:0')",
]
FILTERS = [
    *STATEFUL_FILTERS,
    b"KeyOnlyFilter()",
    b"FirstKeyOnlyFilter()",
    b"PrefixFilter('p1')",
    b"PrefixFilter('a') OR PrefixFilter('p2')",
    b"ColumnPrefixFilter('a')",
    b"ColumnPaginationFilter(1, 1)",
    b"InclusiveStopFilter('p1:2')",
    b"RowFilter(=, 'substring::1')",
    b"FirstKeyOnlyFilter() AND QualifierFilter(=, 'binary:b')",
    b"ValueFilter(=, 'binary:1')",
    b"SKIP ValueFilter(!=, 'binary:0')",
    b"SingleColumnValueFilter('f', 'a', =, 'binary:1')",
    b"SingleColumnValueExcludeFilter('f', 'a', =, 'binary:1', true, true)",
    b"DependentColumnFilter('f', 'a')",
    b"NoSuchFilter()",
    b"PageFilter(many)",
]
Families = dict[bytes, dict[str, Any]]  # each one's options, as Thrift2 names them


@dataclass
class Table:
    name: bytes
    weight: int  # how often it is used
    families: Families
    splits: list[bytes] = field(default_factory=list)
    expires: bool = False  # It has family TTLs, and puts to it may carry `_ttl`.
    lapses: bool = False  # Deletes from it may carry `_ttl`.
    flushes: bool = False  # It is flushed after every few writes, and so compacted too.
    aged: bool = False  # It takes only puts, and each has expired long ago or never will.
    deletes_versions: bool = False  # Single versions are deleted, although it is flushed.
    clock: int = 1  # the timestamp of the last write, where the client gives them

    @property
    def steady(self) -> bool:
        """Whether only a write changes what a read of it returns."""
        return not (self.expires or self.lapses or self.flushes)

    def create(self, idl: Any) -> tuple[Any, ...]:
        """Return the Thrift2 call that creates it."""
        families = [idl.TColumnFamilyDescriptor(f, **more) for f, more in self.families.items()]
        small = {b"MEMSTORE_FLUSHSIZE": b"%d" % FLUSH_SIZE, b"hbase.table.sanity.checks": b"false"}
        name = idl.TTableName(None, self.name)
        return (
            "createTable",
            idl.TTableDescriptor(name, families, small if self.flushes else None),
            self.splits or None,
        )


_USUAL: Families = {b"f": {"maxVersions": 3}, b"f2": {}, b"g": {"maxVersions": FOREVER}}


def new_table(kind: bytes, splits: list[bytes]) -> Table:
    """One for a step of its own."""
    return Table(_stem() + kind, 0, _USUAL, splits)


def new_tables() -> list[Table]:
    stem, usual = _stem(), _USUAL
    timed = {b"f": {"timeToLive": TTL}, b"f2": {}}
    timed[b"g"] = {"timeToLive": TTL, "minVersions": 1, "maxVersions": 3}
    aged: Families = {
        b"f": {"timeToLive": TTL, "minVersions": 1, "maxVersions": 3},
        b"f2": {"timeToLive": TTL, "minVersions": 1},
        b"g": {"timeToLive": TTL, "minVersions": 2, "maxVersions": FOREVER},
    }
    kept: Families = {
        b"f": {"keepDeletedCells": 1},
        b"f2": {"maxVersions": 2, "attributes": {b"NEW_VERSION_BEHAVIOR": b"true"}},
        b"g": {"keepDeletedCells": 1, "maxVersions": FOREVER},
    }
    splits = [b"\x10", b"a\0", b"c", b"d", b"p1:3", b"\x80", b"\xff"]
    return [
        Table(stem + b"plain", 5, usual),
        Table(stem + b"split", 5, usual, splits),
        Table(stem + b"timed", 2, timed, expires=True),
        Table(stem + b"marked", 1, usual, lapses=True),
        Table(stem + b"flushed", 2, usual | {b"f": {"maxVersions": 1}}, flushes=True),
        Table(stem + b"aged", 1, aged, flushes=True, aged=True),
        Table(stem + b"kept", 1, kept, flushes=True, deletes_versions=True),
    ]


def _stem() -> bytes:
    return b"compare_%d_" % time.time_ns()
