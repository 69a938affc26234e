"""The one stream of changes. Whatever its source, a change is a record, and `apply` applies it.

The process that is first to hear of a change passes the record to the proxy's other processes, and
runs any timer that it calls for. A change made through this proxy also goes to other proxies.
"""

import asyncio
from typing import Protocol

from palpatine.cache.store import ALL_TABLES

from ..core.changes import ACCESS_TABLES, TTL_RANGE, Kind, Record
from ..core.engine import Engine
from .coverage import Coverage
from .quarantine import Quarantine

# A record's source: this process, or another worker, for a change made through this proxy; the feed
# or the operator, for one made behind it; or the supervisor, which passes those on.
HERE, WORKER, FEED, SUPERVISOR = 0, 1, 2, 3
# Region servers learn of new rights through ZooKeeper, and answer by the old ones until then.
ACCESS_DELAY = 2.0

_ROWS, _HOLD_ROWS, _RELEASE_ROWS = int(Kind.ROWS), int(Kind.HOLD_ROWS), int(Kind.RELEASE_ROWS)
_EDITS = Kind.ROWS, Kind.UNSETTLED_ROWS, Kind.TABLE


class Siblings(Protocol):
    def publish(self, record: Record) -> None:
        """Show a record to the proxy's other processes, before this returns."""


class ChangeStream:
    def __init__(self, engine: Engine, siblings: Siblings | None = None) -> None:
        self.engine, self._cache, self._siblings = engine, engine.cache, siblings
        self.lease, self.coverage = engine.lease, Coverage(engine.cache)
        self.quarantine = Quarantine(engine, self.apply)
        self._access: asyncio.TimerHandle | None = None  # while rights are changing

    def apply(self, record: Record, source: int = HERE) -> None:
        kind, name, items = record
        first_hand = source in (HERE, FEED)
        if first_hand and self._siblings is not None:
            self._siblings.publish(record)
        if source == HERE and self.engine.outlet.announces:
            self.engine.announce(record)
        # A hold belongs to the process that took it. The others ask it, through `Peers`.
        if kind == _HOLD_ROWS:
            if first_hand:
                self._cache.hold(name, items)
            self._drop(name, items, False)
        elif kind == _RELEASE_ROWS:
            if first_hand:
                self._cache.release(name, items)
        elif name in ACCESS_TABLES and kind in _EDITS:
            if first_hand:
                self._rights_changed()
        elif kind == _ROWS:
            if source != HERE:  # Here they are still held.
                self._drop(name, items, source != WORKER)
        elif kind == Kind.UNSETTLED_ROWS:
            if first_hand:
                self.quarantine.add_rows(name, items)
        elif kind == Kind.UNSETTLED_TABLE:
            if first_hand:
                self.quarantine.add_table(name)
        elif kind == Kind.BLOCK:
            self._cache.block(name)
        elif kind == Kind.UNBLOCK:
            self._cache.unblock(name)
        elif kind in (Kind.CELL_TTL, Kind.LAPSE):
            self.engine.note_ttl(record)
        elif kind == Kind.PURGE and items:
            self._drop(name, items, False)
        else:
            self.engine.reset(ALL_TABLES if kind == Kind.EVERYTHING else name)

    def report(self, record: Record) -> None:
        """Check, count and apply a record from the feed or the operator."""
        kind, name, items = record
        counts = self.engine.metrics.invalidations
        if name in ACCESS_TABLES and kind in _EDITS:
            counts["all"] += self._access is None
        elif kind == _ROWS or (kind == Kind.PURGE and items):
            counts["row"] += len(items)
        elif kind in (Kind.TABLE, Kind.PURGE):
            counts["table" if name else "all"] += 1
        elif kind != Kind.UNSETTLED_ROWS and not _is_ttl(record):
            counts["all"] += 1
            record = Record(Kind.EVERYTHING, ALL_TABLES, [])  # An unknown kind may mean anything.
        self.apply(record, FEED)

    def _drop(self, name: bytes, rows: list[bytes], behind: bool) -> None:
        """A coherence mode may let an entry outlive a change made `behind` the proxy."""
        state = self.engine.tables.get(name)
        if state is not None:
            lenient = self.engine.lenient_rules(state) if behind else None
            for row in rows:
                if lenient:
                    self._cache.outdate(state.rows, row, lenient)
                else:
                    self._cache.invalidate(state.rows, row)
                state.note_write(row)

    def _rights_changed(self) -> None:
        """Drop everything, and store nothing until every region server can know the new rights."""
        if self._access:
            self._access.cancel()
        else:
            self.apply(Record(Kind.BLOCK, ALL_TABLES, []))
            self.apply(Record(Kind.PURGE, ALL_TABLES, []))
        self._access = asyncio.get_running_loop().call_later(ACCESS_DELAY, self._rights_settled)

    def _rights_settled(self) -> None:
        self._access = None
        self.apply(Record(Kind.UNBLOCK, ALL_TABLES, []))


def _is_ttl(record: Record) -> bool:
    sizes = set(map(len, record.items))
    return record.kind in (Kind.CELL_TTL, Kind.LAPSE) and sizes <= {TTL_RANGE.size}
