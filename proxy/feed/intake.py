"""Applying the feed's messages, from either transport.

Changed rows are gathered over many messages, and dropped together. They are dropped before any
other record is applied and before the loop turns, so nothing can tell.
"""

from collections.abc import Iterable
from typing import Protocol

from ..core.changes import Kind, Record
from ..net.clock import clock
from ..wire.codec import Steps
from .protocol import PEER, Checker, FeedError, Reader
from .regions import Regions
from .stream import ChangeStream
from .watch import Sender, Watch

_WORK_PER_BREATH = 1000  # rows and records
_ROWS = int(Kind.ROWS)


class Line(Protocol):
    """A connection of one region server's own."""

    def adopt(self, sender: Sender) -> None:
        """Hear whom a message is from. Raises ConnectionError to refuse it."""

    def hear(self, record: Record) -> None:
        """Apply a record that comes with a lease."""


class Intake:
    def __init__(self, watch: Watch, changes: ChangeStream, regions: Regions) -> None:
        self._watch, self._changes, self._regions = watch, changes, regions
        self._rows: dict[bytes, list[bytes]] = {}
        self._work = 0

    def take(
        self,
        messages: Iterable[bytes],
        checker: Checker,
        line: Line | None = None,
        peers_only: bool = False,
    ) -> Steps[None]:
        """Apply signed messages. Raises FeedError."""
        try:
            for signed in messages:
                if peers_only and not Reader(signed).header().sender.startswith(PEER):
                    continue
                reader = Reader(checker.verified(signed))
                header = reader.header()
                sender = self._watch.begin(header, clock())
                if line is not None:
                    line.adopt(sender)
                while self._read(reader, sender, line):
                    self._flush()
                    self._work = 0
                    yield
                self._watch.end(sender, header)
        finally:
            self._flush()

    def _read(self, reader: Reader, sender: Sender, line: Line | None) -> bool:
        """Say whether it stopped for breath."""
        try:
            while reader.next():
                if reader.kind == _ROWS and reader.items:
                    if sender.name != self._watch.own:
                        self._gather(reader.table, reader.items)
                else:
                    self._flush()
                    self._apply(reader, sender, line)
                self._work += 1 + len(reader.items)
                if self._work >= _WORK_PER_BREATH:
                    return True
        except FeedError:
            self._watch.left(sender.name)  # The rest of its message is lost.
            raise
        return False

    def _gather(self, table: bytes, items: list[bytes]) -> None:
        rows = self._rows.get(table)
        if rows is None:
            self._rows[table] = list(items)
        else:
            rows.extend(items)

    def _flush(self) -> None:
        while self._rows:
            table, rows = self._rows.popitem()
            self._changes.report(Record(Kind.ROWS, table, rows))

    def _apply(self, reader: Reader, sender: Sender, line: Line | None) -> None:
        kind, table, items = reader.kind, reader.table, reader.items
        if kind == _ROWS:
            inner = Reader(table)
            if table < b" " and inner.next():  # No table's name starts so.
                self._work += 10
                self._regions.hear(sender, Record(inner.kind, inner.table, inner.items), clock())
        elif kind == Kind.ROSTER:
            self._watch.lists(sender, frozenset(items))
        elif kind == Kind.LEAVING:
            self._watch.forget(sender.name)
        elif line is not None and Kind.HOLD <= kind <= Kind.GRANT:
            line.hear(Record(kind, table, items))
        elif kind == Kind.TABLE and items:
            pass  # A note follows, which says more.
        elif sender.name != self._watch.own:
            if kind == Kind.TABLE:
                self._regions.abandon(table, clock())
            self._changes.report(Record(kind, table, items))
