"""Keeping a sample of each table's cells, and choosing when to study it for key templates.

Cell values stay in this module's bounded sample: a template holds only the names of columns and
fields, and parts of later keys.
"""

from functools import partial

import msgpack

from ..items import Cells, split
from ..model import Changes, Entries
from ..trainer import Allowance
from . import templates
from .history import RECENT, History
from .study import LEAST_KEYS, Seen, Study
from .templates import FROM_CELLS, FROM_KEY, INDEX

MAX_PREFIXES = 256
# Replies that are kept for one prefix, and their bytes, with what Python adds to each cell.
_KEPT_WITH_CELLS, _SAMPLE_BYTES, _CELL_BYTES = 256, 256 * 1024, 100
# A table is studied again after this many reads. The wait grows while nothing new is found.
_FIRST_WAIT, _LAST_WAIT = 8, 32768
# It also shrinks with time, so that a table which is seldom read has its turn.
_ROUNDS_TO_HALVE, _QUIET_WAIT = 30, 1024
# A table that has more reads than that in each round sits out up to this many rounds.
_LONGEST_REST = 5
# Where only a sample of the reads is taken, each stands for many.
_SAMPLED_WAIT = 16384
_STUDIES_A_ROUND = 64


class _Subject:
    def __init__(self) -> None:
        self.sampled: dict[bytes, tuple[int, Cells]] = {}  # by row, with the number of its read
        self.sampled_bytes = 0
        self.studied_at, self.wait, self.rest = 0, float(_FIRST_WAIT), 0

    def sample(self, row: bytes, read: int, cells: Cells) -> None:
        sampled = self.sampled
        if row in sampled:
            self.sampled_bytes -= _weigh(sampled.pop(row)[1])
        sampled[row] = read, cells
        self.sampled_bytes += _weigh(cells)
        while len(sampled) > _KEPT_WITH_CELLS or self.sampled_bytes > _SAMPLE_BYTES:
            self.sampled_bytes -= _weigh(sampled.pop(next(iter(sampled)))[1])


class Induction:
    def __init__(self, history: History, entries: Entries) -> None:
        self._history, self._entries = history, entries
        self._subjects: dict[bytes, _Subject] = {}

    def sample(self, item: bytes, cells: Cells) -> None:
        prefix, row = split(item)
        if prefix not in self._subjects and len(self._subjects) < MAX_PREFIXES:
            self._subjects[prefix] = _Subject()
        if prefix in self._subjects and (read := self._history.latest(item)) >= 0:
            self._subjects[prefix].sample(row, read, cells)

    def publish(self, allowance: Allowance) -> Changes:
        kinds, changes = self._history.kinds, Changes()
        busiest = sorted(kinds, key=lambda prefix: -kinds[prefix].reads)[:MAX_PREFIXES]
        self._subjects = {p: self._subjects.get(p) or _Subject() for p in busiest}
        due = []
        for prefix, subject in self._subjects.items():
            if subject.wait > _QUIET_WAIT:
                subject.wait *= 0.5 ** (1 / _ROUNDS_TO_HALVE)
            if prefix in self._history.sampled:
                subject.wait = min(subject.wait, _SAMPLED_WAIT)
            subject.rest -= 1
            if abs(kinds[prefix].reads - subject.studied_at) >= subject.wait and subject.rest < 0:
                due.append(prefix)
        for prefix in sorted(due, key=lambda each: self._subjects[each].wait)[:_STUDIES_A_ROUND]:
            if not allowance(partial(self._study, prefix, changes)):
                break
        if changes:
            known_keys = msgpack.unpackb(self._entries.get(INDEX, b"\x90"))
            keys = [k for k in dict.fromkeys([*known_keys, *changes]) if changes.get(k, True)]
            changes |= dict.fromkeys(keys[: -2 * MAX_PREFIXES])
            changes[INDEX] = msgpack.packb(keys[-2 * MAX_PREFIXES :]) if keys else None
        return changes

    def _study(self, prefix: bytes, changes: Changes) -> None:
        history, subject = self._history, self._subjects[prefix]
        kind, steady, by_key = history.kinds[prefix], True, None
        recent = [(slot, read) for slot, read in kind.recent.items() if read >= history.tail]
        plain = [self._seen(split(history.item_of(s))[1], r, {}) for s, r in recent[-RECENT:]]
        sampled = [
            self._seen(row, read, cells)
            for row, (read, cells) in subject.sampled.items()
            if read >= history.tail
        ]
        for mark, seen in (FROM_KEY, plain), (FROM_CELLS, sampled):
            found = known = templates.unpack(self._entries.get(mark + prefix, b"\x90"))
            if len(seen) >= 2 * LEAST_KEYS:
                found = Study(prefix, seen, by_key).run(known)
                steady &= {t.source for t in found} == {t.source for t in known}
                changes[mark + prefix] = templates.pack(found)
            by_key = found
        if steady and prefix in history.sampled:
            subject.rest, subject.wait = 0, _SAMPLED_WAIT
        elif steady:
            subject.rest = min((kind.reads - subject.studied_at) // _LAST_WAIT, _LONGEST_REST)
            subject.wait = min(4 * subject.wait, _LAST_WAIT)
        else:
            subject.wait = max(subject.wait / 16, _FIRST_WAIT)
        subject.studied_at = kind.reads

    def _seen(self, row: bytes, read: int, cells: Cells) -> Seen:
        near, wide = self._history.future(read, False), self._history.future(read, True)
        return Seen(row, cells, near, dict.fromkeys(near + wide))


def _weigh(cells: Cells) -> int:
    return sum(len(column) + len(value) + _CELL_BYTES for column, value in cells.items())
