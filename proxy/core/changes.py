"""What one process tells another of a change to HBase. docs/feed-protocol.md gives the bytes."""

import struct
from enum import IntEnum
from typing import NamedTuple

TTL_RANGE = struct.Struct(">qq")


class Kind(IntEnum):
    ROWS = 1
    UNSETTLED_ROWS = 2
    TABLE = 3
    EVERYTHING = 4
    CELL_TTL = 5
    ROSTER = 6
    LEAVING = 7


class Record(NamedTuple):
    kind: int
    table: bytes
    items: list[bytes]


def cell_ttl(table: bytes, least: float, most: float) -> Record:
    millis = (max(-(2**62), min(round(1000 * seconds), 2**62)) for seconds in (least, most))
    return Record(Kind.CELL_TTL, table, [TTL_RANGE.pack(*millis)])
