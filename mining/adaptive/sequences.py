"""Which contexts have entries in the model, and when each is worked out again."""

import heapq
from collections import deque

import msgpack

from ..model import Changes, Entries, weight
from .grades import ACROSS, BUSIEST
from .history import History
from .successors import Successors

_LISTED = 24
# A well-known context changes slowly, so it waits for up to this many more reads.
_LONGEST_WAIT = 24
# A proxy holds two versions while it swaps them. Together they pass the size by at most this share.
_TURNOVER = 0.2


class Sequences:
    def __init__(self, history: History, entries: Entries) -> None:
        self._history, self._successors = history, Successors(history)
        # Their weights, the longest unrevised first.
        self._published = {k: weight(k, v) for k, v in entries.items() if isinstance(k, int)}
        self._size = sum(self._published.values())
        self._busiest: list[int] = []  # slots
        self._across = ACROSS

    def publish(self, size: int) -> Changes:
        history = self._history
        changes: Changes = {}
        slots = self._due()
        for slot in slots:
            self._successors.weigh_order(slot)
        for kind in history.kinds.values():
            kind.judge()
        revised = self._revise(slots, size * (1 + _TURNOVER) - self._size)
        for _, key, value in revised:
            changes[key] = value
            self._size -= self._published.pop(key, 0)
            if value:
                self._published[key] = weighs = weight(key, value)
                self._size += weighs
        if self._size > size:
            self._shrink(size * 0.95, changes)
        self._list_busiest([key for _, key, _ in revised[-1000:]], changes)
        return changes

    def _list_busiest(self, keys: list[int], changes: Changes) -> None:
        history, rivals = self._history, []
        for slot in {*self._busiest, *[history.find(key) for key in keys]}:
            key = history.key[slot]
            known = key in self._published or key ^ self._across in self._published
            if known and history.held[slot] and not history.order[slot]:
                rivals.append((history.reads[slot], slot))
        if rivals:
            self._busiest = [each[1] for each in heapq.nlargest(_LISTED, rivals)]
            changes[BUSIEST] = msgpack.packb([history.item_of(each) for each in self._busiest])

    def _due(self) -> list[int]:
        """Return the contexts to work out: the most overdue first."""
        history, ranked = self._history, []
        for slot in history.take_waiting():
            if history.queued[slot]:
                history.queued[slot] = 0
                overdue = min(history.reads[slot] - history.due[slot], 65535)
                ranked.append((65535 - overdue) * history.slots + slot)
        ranked.sort()
        return [rank % history.slots for rank in ranked]

    def _revise(self, slots: list[int], room: float) -> list[tuple[int, int, bytes | None]]:
        """Work out as many as fit in `room` bytes. Return reads, key and entry, most read last."""
        history, successors, published = self._history, self._successors, self._published
        revised: list[tuple[int, int, bytes | None]] = []
        for slot in slots:
            if room <= 0:
                break
            reads, key, item = history.reads[slot], history.key[slot], history.item[slot]
            if reads > 2:
                history.due[slot] = reads + min(reads * 2 // 3, _LONGEST_WAIT)
            history.revised[slot] = reads
            value = None
            if slot == item or not self._needless(slot, item):
                value = successors.entry(slot)
            if slot == item:
                across = key ^ self._across
                history.promising[slot] = value is not None and not successors.across
                if successors.across:
                    key, across = across, key
                if across in published and (successors.across or successors.searched):
                    revised.append((reads, across, None))
            if value is not None:
                room -= weight(key, value)
            if value is not None or key in published:
                revised.append((reads, key, value))
        revised.sort(key=_first)
        return revised

    def _needless(self, slot: int, item: int) -> bool:
        """Whether a longer context can tell no more than its last read does alone."""
        history = self._history
        return (
            history.held[slot] + 1 >= history.held[item] and history.order[slot] == 1
        ) or history.key[item] ^ self._across in self._published

    def _shrink(self, size: float, changes: Changes) -> None:
        """The entries that have gone longest unread make room for the others."""
        history, published = self._history, self._published
        line = deque(published)
        while self._size > size:
            key = line.popleft()
            weighs, slot = published.pop(key), history.find(key) or history.find(key ^ self._across)
            if slot and history.reads[slot] > history.revised[slot]:
                history.revised[slot], published[key] = history.reads[slot], weighs
                line.append(key)
            else:
                self._size -= weighs
                changes[key] = None


def _first(each: tuple[int, int, bytes | None]) -> int:
    return each[0]
