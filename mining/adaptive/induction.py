"""Keeping a sample of each table's reads, and choosing when to study it for key templates.

Cell values stay in this module's bounded sample: a template holds only column names and parts of
later keys.
"""

import msgpack

from ..items import Cells, split
from ..model import Changes, Entries
from . import templates
from .study import LEAST_KEYS, Seen, Study
from .templates import FROM_CELLS, FROM_KEY, INDEX

MAX_PREFIXES = 256
_KEPT = 128
# Replies that are kept for one prefix, and their bytes, with what Python adds to each cell.
_KEPT_WITH_CELLS, _SAMPLE_BYTES, _CELL_BYTES = 256, 256 * 1024, 100
# A table is studied again after this many reads. The wait grows while nothing new is found.
_FIRST_WAIT, _LAST_WAIT = 8, 32768
# It also shrinks with time, so that a table which is seldom read has its turn.
_ROUNDS_TO_HALVE, _QUIET_WAIT = 30, 1024
_STUDIES_A_ROUND = 64


class _Subject:
    def __init__(self) -> None:
        self.futures: dict[bytes, list[bytes]] = {}  # by row
        self.sampled: dict[bytes, Seen] = {}
        self.sampled_bytes = 0
        self.reads, self.wait = 0, float(_FIRST_WAIT)

    def sample(self, row: bytes, cells: Cells) -> None:
        sampled = self.sampled
        if row in sampled:
            self.sampled_bytes -= _weigh(sampled.pop(row).cells)
        sampled[row] = Seen(row, cells, self.futures[row])
        self.sampled_bytes += _weigh(cells)
        while len(sampled) > _KEPT_WITH_CELLS or self.sampled_bytes > _SAMPLE_BYTES:
            self.sampled_bytes -= _weigh(sampled.pop(next(iter(sampled))).cells)


class Induction:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._subjects: dict[bytes, _Subject] = {}
        self._dropped: list[bytes] = []

    def note(self, item: bytes, future: list[bytes]) -> None:
        prefix, row = split(item)
        subject = self._subjects.get(prefix) or self._new_subject(prefix)
        subject.reads += 1
        subject.futures[row] = future
        if len(subject.futures) >= 2 * _KEPT:
            subject.futures = dict(list(subject.futures.items())[_KEPT:])

    def sample(self, item: bytes, cells: Cells) -> None:
        prefix, row = split(item)
        if (subject := self._subjects.get(prefix)) and row in subject.futures:
            subject.sample(row, cells)

    def publish(self) -> Changes:
        changes: Changes = {m + p: None for p in self._dropped for m in (FROM_KEY, FROM_CELLS)}
        self._dropped.clear()
        for subject in self._subjects.values():
            if subject.wait > _QUIET_WAIT:
                subject.wait *= 0.5 ** (1 / _ROUNDS_TO_HALVE)
        due = [(p, s) for p, s in self._subjects.items() if s.reads >= s.wait]
        for prefix, subject in sorted(due, key=lambda each: each[1].wait)[:_STUDIES_A_ROUND]:
            plain = [Seen(row, {}, future) for row, future in subject.futures.items()][-_KEPT:]
            steady, by_key = True, None
            for mark, seen in (FROM_KEY, plain), (FROM_CELLS, list(subject.sampled.values())):
                found = known = templates.unpack(self._entries.get(mark + prefix, b"\x90"))
                if len(seen) >= 2 * LEAST_KEYS:
                    found = Study(prefix, seen, by_key).run(known)
                    steady &= {t.source for t in found} == {t.source for t in known}
                    changes[mark + prefix] = templates.pack(found)
                by_key = found
            subject.reads = 0
            subject.wait = (
                min(4 * subject.wait, _LAST_WAIT) if steady else max(subject.wait / 16, _FIRST_WAIT)
            )
        if changes:
            known_keys = msgpack.unpackb(self._entries.get(INDEX, b"\x90"))
            keys = [k for k in dict.fromkeys([*known_keys, *changes]) if changes.get(k, True)]
            changes |= dict.fromkeys(keys[: -2 * MAX_PREFIXES])
            changes[INDEX] = msgpack.packb(keys[-2 * MAX_PREFIXES :]) if keys else None
        return changes

    def _new_subject(self, prefix: bytes) -> _Subject:
        if len(self._subjects) >= MAX_PREFIXES:
            idle = min(self._subjects, key=lambda each: len(self._subjects[each].futures))
            del self._subjects[idle]
            if FROM_KEY + idle in self._entries or FROM_CELLS + idle in self._entries:
                self._dropped.append(idle)
        subject = self._subjects[prefix] = _Subject()
        return subject


def _weigh(cells: Cells) -> int:
    return sum(len(column) + len(value) + _CELL_BYTES for column, value in cells.items())
