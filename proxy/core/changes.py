"""What one process tells another of a change to HBase. docs/feed-protocol.md gives the bytes."""

import struct
from enum import IntEnum
from typing import NamedTuple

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


class Record(NamedTuple):
    kind: int
    table: bytes
    items: list[bytes]


def cell_ttl(table: bytes, least: float, most: float) -> Record:
    return Record(Kind.CELL_TTL, table, [_span(least, most)])


def lapse(table: bytes, earliest: float, latest: float) -> Record:
    """Delete markers lapse between these times, in seconds since 1970."""
    return Record(Kind.LAPSE, table, [_span(earliest, latest)])


def _span(*seconds: float) -> bytes:
    return TTL_RANGE.pack(*(round(max(-(2**62), min(1000 * each, 2**62))) for each in seconds))
