"""A change to HBase, as a record. docs/feed-protocol.md gives the bytes of those on the feed."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from palpatine.cache.store import ALL_TABLES

TTL_RANGE = struct.Struct(">qq")
# An edit to one of these changes who may see which cells.
ACCESS_TABLES = (b"hbase:acl", b"hbase:labels")


class Kind(IntEnum):
    ROWS = 1
    UNSETTLED_ROWS = 2
    TABLE = 3
    EVERYTHING = 4
    CELL_TTL = 5
    ROSTER = 6
    LEAVING = 7
    LAPSE = 8
    OPENED = 9
    CLOSED = 10
    SERVING = 11
    RANGE = 12
    GUARD = 13
    HOLD = 14
    RELEASE = 15
    CONFIRM = 16
    GRANT = 17
    # The rest stay within one proxy. They do not fit a byte, so no sender on the feed can give one.
    HOLD_ROWS = 256  # A write to them is under way.
    RELEASE_ROWS = 257
    BLOCK = 258  # The same for a table, or for all. What is cached is hidden, and not dropped.
    UNBLOCK = 259
    UNSETTLED_TABLE = 260
    PURGE = 261  # Drop the rows, or with none the table, whatever the coherence mode.


class Record(NamedTuple):
    kind: int
    table: bytes
    items: list[bytes]


def table_changed(table: bytes) -> Record:
    return Record(Kind.EVERYTHING if table == ALL_TABLES else Kind.TABLE, table, [])


def spans_record(kind: Kind, table: bytes, spans: Iterable[tuple[float, float]]) -> Record:
    """Of cell TTLs, in seconds, or of when delete markers lapse, in seconds since 1970."""
    return Record(kind, table, [_span(*span) for span in spans])


def _span(*seconds: float) -> bytes:
    return TTL_RANGE.pack(*(round(max(-(2**62), min(1000 * each, 2**62))) for each in seconds))
