"""Shared memory that carries the stream of changes between the processes of one proxy.

Every process has a slot that only it writes to, so there is no lock for a dying one to keep. A slot
holds counts of its holds, by hash, and a ring of its records.

1. Before a write is sent, its rows are counted, and then its record is posted.
2. Before a read is served, every record so far is applied. It drops the rows and voids their fills.
3. No fill begins for a row that another slot counts.

So a fill either began before the count, and the record voids it, or begins after the write is over.
A second record follows each write, which covers a processor that lets the first overtake the count.
A reader that finds a ring overrun or garbled drops everything.
"""

import mmap
import os
import struct
import tempfile
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol
from zlib import crc32

import msgpack

from palpatine.cache.store import ALL_TABLES

from ...core.changes import Kind, Record, table_changed

RING = 8 * 2**20
# Counts for rows, for tables with any write, and for tables that are blocked. The last is for all.
# Those that share a count only put off each other's fills.
_ROWS, _TABLES = 2**16, 2**18
_BLOCKS, _EVERYTHING = _ROWS + _TABLES, _ROWS + 2 * _TABLES
_SLOT = RING + 4 * (_EVERYTHING + 2)
_FRAME = struct.Struct("II")  # a notice's length, and a checksum of it and its place
_LONGEST_NAME = 1024  # That is more than any table has.

_RESTARTED = "restarted"  # The slot's last process will not end its blocks.
_HOLD_ROWS, _RELEASE_ROWS = int(Kind.HOLD_ROWS), int(Kind.RELEASE_ROWS)
_BLOCK, _UNBLOCK = int(Kind.BLOCK), int(Kind.UNBLOCK)

Notice = Sequence[Any]  # a record's fields, or a word and then fields of its own


class Reader(Protocol):
    def hear(self, slot: int, record: Record) -> None:
        """Apply another process's record."""

    def hear_of_leases(self, notice: Notice) -> None:
        """Apply what the supervisor has given to `post`."""

    def missed(self) -> None:
        """Some notices were lost. Everything has been dropped."""


def create(workers: int) -> int:
    """Return the descriptor of a new table. The supervisor's slot comes after the workers'."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("palpatine")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, (workers + 1) * (16 + _SLOT))
    return descriptor


class WriteTable:
    def __init__(self, descriptor: int, slots: int, own: int, reader: Reader) -> None:
        self._memory, self._reader = mmap.mmap(descriptor, 0), reader
        whole, self._own, self._width = memoryview(self._memory), own, 8 * slots
        self._heads = whole[: self._width].cast("Q")  # bytes ever posted, by slot
        self.heartbeats = whole[self._width : 2 * self._width].cast("Q")
        starts = range(2 * self._width, len(whole), _SLOT)
        self._rings = [whole[start : start + RING] for start in starts]
        self._others = [whole[start + RING : start + _SLOT].cast("I") for start in starts]
        self._counts = self._others.pop(own)
        self._seen = self._memory[: self._width]
        self._places = memoryview(self._seen).cast("Q").tolist()
        self._blocks = [Counter[bytes]() for _ in starts]  # those heard of, and not yet over
        # What a worker that died in this slot was writing, which may yet land.
        self._inherited = memoryview(bytes(self._counts)).cast("I") if _any(self._counts) else None
        if self._inherited is not None:
            self._others.append(self._inherited)
        if self.posted:
            self.post(_RESTARTED)

    def disinherit(self) -> bool:
        """Give up a dead worker's holds, and say whether any was on a whole table."""
        inherited, self._inherited = self._inherited, None
        if inherited is None:
            return False
        self._others.pop()
        for start in range(0, len(inherited), mmap.PAGESIZE):
            if _any(page := inherited[start : start + mmap.PAGESIZE]):
                for at, count in enumerate(page, start):
                    self._counts[at] -= count
        return _any(inherited[_BLOCKS:])

    @property
    def busy(self) -> bool:
        return any(_any(counts[_ROWS:]) for counts in self._others)

    def writing(self, table: bytes, row: bytes | None) -> bool:
        """Whether another process is writing this row, or with None, any row of the table."""
        seed = crc32(table)
        at = _ROWS + seed % _TABLES if row is None else crc32(row, seed) % _ROWS
        blocked = _BLOCKS + seed % _TABLES
        return any(c[at] or c[blocked] or c[_EVERYTHING] for c in self._others)

    def publish(self, record: Record) -> None:
        kind, table, items = record
        counts, seed = self._counts, crc32(table)
        if kind in (_HOLD_ROWS, _RELEASE_ROWS):
            step = 1 if kind == _HOLD_ROWS else -1
            for row in items:
                counts[crc32(row, seed) % _ROWS] += step
            counts[_ROWS + seed % _TABLES] += step * len(items)
            if kind == _RELEASE_ROWS:
                return
        elif kind in (_BLOCK, _UNBLOCK):
            at = _EVERYTHING if table == ALL_TABLES else _BLOCKS + seed % _TABLES
            counts[at] += 1 if kind == _BLOCK else -1
        table = table[:_LONGEST_NAME]
        body = msgpack.packb((kind, table, items))
        self._append(body if len(body) <= RING // 2 else msgpack.packb(table_changed(table)))

    def post(self, word: str, *fields: Any) -> None:
        self._append(msgpack.packb((word, *fields)))

    def catch_up(self) -> None:
        """This runs before every hit."""
        if (heads := self._memory[: self._width]) != self._seen:
            self._seen = heads
            for slot, head in enumerate(memoryview(heads).cast("Q")):
                place, self._places[slot] = self._places[slot], head
                if head != place and slot != self._own:
                    self._hear(slot, self._read(slot, place, head))

    @property
    def posted(self) -> int:
        return self._heads[self._own]

    def repeat_leases(self, slot: int, posted: int) -> None:
        """Hear again what was given to `post`, from when a slot had posted that much until now."""
        notices = self._read(slot, posted, self._places[slot])
        self._hear(slot, notices and [each for each in notices if isinstance(each[0], str)])

    def _append(self, body: bytes) -> None:
        head, ring = self._heads[self._own], self._rings[self._own]
        data, at = _FRAME.pack(len(body), crc32(body, head % 2**32)) + body, head % RING
        if (first := RING - at) >= len(data):
            ring[at : at + len(data)] = data
        else:
            ring[at:], ring[: len(data) - first] = data[:first], data[first:]
        self._heads[self._own] = head + len(data)

    def _read(self, slot: int, place: int, head: int) -> list[Notice] | None:
        if not 0 <= head - place <= RING:
            return None
        ring, at = self._rings[slot], place % RING
        data = bytes(ring[at : at + head - place])
        data += ring[: head - place - len(data)]
        at, notices = 0, []
        while at + _FRAME.size <= len(data):
            length, checksum = _FRAME.unpack_from(data, at)
            body = data[at + _FRAME.size : at + _FRAME.size + length]
            if not body or checksum != crc32(body, (place + at) % 2**32):
                return None
            notices.append(msgpack.unpackb(body))
            at += _FRAME.size + length
        return notices if at == len(data) else None

    def _hear(self, slot: int, notices: list[Notice] | None) -> None:
        if notices is None:
            self._reader.hear(slot, table_changed(ALL_TABLES))
            self._end_blocks(slot)
            self._reader.missed()
            return
        for notice in notices:
            kind = notice[0]
            if kind == _RESTARTED:
                self._end_blocks(slot)
            elif isinstance(kind, str):
                self._reader.hear_of_leases(notice)
            elif kind not in (_BLOCK, _UNBLOCK) or self._pair(slot, kind, notice[1]):
                self._reader.hear(slot, Record._make(notice))

    def _pair(self, slot: int, kind: int, table: bytes) -> bool:
        """Say no to the end of a block whose start was not heard. The counts stood for that one."""
        blocks = self._blocks[slot]
        if kind == _UNBLOCK and table not in blocks:
            return False
        blocks[table] += 1 if kind == _BLOCK else -1
        if not blocks[table]:
            del blocks[table]
        return True

    def _end_blocks(self, slot: int) -> None:
        """Their tables are dropped instead, and the counts keep them empty meanwhile."""
        blocks, self._blocks[slot] = self._blocks[slot], Counter()
        for table in blocks.elements():
            self._reader.hear(slot, table_changed(table))
            self._reader.hear(slot, Record(Kind.UNBLOCK, table, []))


def _any(counts: memoryview) -> bool:
    return counts.tobytes() != bytes(counts.nbytes)
