"""The tables of the comparison, and the keys, columns and filters that it reads them with."""

import time
from dataclasses import dataclass, field
from typing import Any

FOREVER = 2**31 - 1
TTL = 60  # Cells are dated back, so that they expire within seconds.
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
VALUES = [b"", b"0", b"1", b"1", b"v" * 200]
FILTERS = [
    b"KeyOnlyFilter()",
    b"FirstKeyOnlyFilter()",
    b"PrefixFilter('p1')",
    b"PrefixFilter('a') OR PrefixFilter('p2')",
    b"PrefixFilter('p') AND PageFilter(2)",
    b"PageFilter(3)",
    b"PageFilter(1) OR PrefixFilter('b')",
    b"ColumnPrefixFilter('a')",
    b"ColumnPaginationFilter(1, 1)",
    b"ColumnCountGetFilter(2)",
    b"InclusiveStopFilter('p1:2')",
    b"RowFilter(=, 'substring::1')",
    b"FirstKeyOnlyFilter() AND QualifierFilter(=, 'binary:b')",
    b"ValueFilter(=, 'binary:1')",
    b"SKIP ValueFilter(!=, 'binary:0')",
    b"WHILE RowFilter(<, 'binary:p1')",
    b"SingleColumnValueFilter('f', 'a', =, 'binary:1')",
    b"SingleColumnValueExcludeFilter('f', 'a', =, 'binary:1', true, true)",
    b"DependentColumnFilter('f', 'a')",
    b"NoSuchFilter()",
    b"PageFilter(many)",
]


@dataclass
class Table:
    name: bytes
    weight: int  # how often it is used
    families: dict[bytes, dict[str, int]]
    splits: list[bytes] = field(default_factory=list)
    expires: bool = False  # It has family TTLs, and puts to it may carry `_ttl`.
    lapses: bool = False  # Deletes from it may carry `_ttl`.
    flushes: bool = False  # It is flushed after every few writes, and so compacted too.
    clock: int = 1  # the timestamp of the last write, where the client gives them

    @property
    def steady(self) -> bool:
        """Whether only a write changes what a read of it returns."""
        return not (self.expires or self.lapses or self.flushes)

    def create(self, idl: Any) -> tuple[Any, ...]:
        """Return the Thrift2 call that creates it."""
        families = [idl.TColumnFamilyDescriptor(f, **more) for f, more in self.families.items()]
        small = {b"MEMSTORE_FLUSHSIZE": b"8192", b"hbase.table.sanity.checks": b"false"}
        name = idl.TTableName(None, self.name)
        return (
            "createTable",
            idl.TTableDescriptor(name, families, small if self.flushes else None),
            self.splits or None,
        )


def new_tables() -> list[Table]:
    stem = b"compare_%d_" % time.time_ns()
    usual = {b"f": {"maxVersions": 3}, b"f2": {}, b"g": {"maxVersions": FOREVER}}
    timed = {b"f": {"timeToLive": TTL}, b"f2": {}}
    timed[b"g"] = {"timeToLive": TTL, "minVersions": 1, "maxVersions": 3}
    splits = [b"\x10", b"a\0", b"c", b"d", b"p1:3", b"\x80", b"\xff"]
    return [
        Table(stem + b"plain", 5, usual),
        Table(stem + b"split", 5, usual, splits),
        Table(stem + b"timed", 2, timed, expires=True),
        Table(stem + b"marked", 1, usual, lapses=True),
        Table(stem + b"flushed", 2, usual | {b"f": {"maxVersions": 1}}, flushes=True),
    ]
