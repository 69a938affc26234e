"""The cell TTLs and lapsing deletes that have been heard of, by table.

HBase cannot be asked for them again, so they are kept apart from the rest of what is known of a
table. They outlast it, and take none of the room for tables.
"""

from collections import OrderedDict
from collections.abc import Iterator
from zlib import crc32

from palpatine.cache.store import MAX_TABLES
from palpatine.config.names import is_table_name

from .changes import TTL_RANGE, Kind, Record, spans_record
from .expiry import CLOCK_SKEW, Expiry

# Past `MAX_TABLES`, the oldest are merged into so many buckets by a hash of their names. A table
# that shares a bucket may then be cached for less long than it could be.
_BUCKETS = 2**16
_BUCKET = b"\0"  # No table's name starts so.


class Ttls:
    def __init__(self) -> None:
        self._tables: OrderedDict[bytes, Expiry] = OrderedDict()
        self._buckets: dict[bytes, Expiry] = {}

    def note(self, record: Record) -> None:
        name = record.table
        if is_table_name(name):
            note_ttl(self._tables.setdefault(name, Expiry()), record)
            self._tables.move_to_end(name)
            if len(self._tables) > MAX_TABLES:
                oldest, known = self._tables.popitem(last=False)
                _merge(self._buckets.setdefault(_bucket_of(oldest), Expiry()), known)
        elif name.startswith(_BUCKET) and len(name) == len(_bucket_of(b"")):
            note_ttl(self._buckets.setdefault(name, Expiry()), record)

    def recall(self, name: bytes, expiry: Expiry) -> None:
        """Add all that may concern a table to its `expiry`."""
        for known in filter(None, (self._tables.get(name), self._buckets.get(_bucket_of(name)))):
            _merge(expiry, known)

    def records(self, now: float) -> Iterator[Record]:
        """What would bring another process up to date. `now` is in seconds since 1970."""
        for name, known in (*self._buckets.items(), *self._tables.items()):
            if known.cell_ttls:
                yield spans_record(Kind.CELL_TTL, name, known.cell_ttls)
            if lapses := [span for span in known.lapses if span[1] + CLOCK_SKEW > now]:
                yield spans_record(Kind.LAPSE, name, lapses)


def note_ttl(expiry: Expiry, record: Record) -> None:
    note = expiry.note_lapse if record.kind == Kind.LAPSE else expiry.note_cell_ttl
    for least, most in map(TTL_RANGE.unpack, record.items):
        note(least / 1000, most / 1000)


def _merge(expiry: Expiry, other: Expiry) -> None:
    for span in other.cell_ttls:
        expiry.note_cell_ttl(*span)
    for span in other.lapses:
        expiry.note_lapse(*span)


def _bucket_of(name: bytes) -> bytes:
    return _BUCKET + (crc32(name) % _BUCKETS).to_bytes(2)
