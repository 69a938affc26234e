"""What tends to follow the last one, two or three reads.

A context keeps the futures of its latest occurrences, so old habits fade as new ones are seen. A
longer context is opened only under one that has recurred. Its entry in the model lists the reads
that enough of those futures hold, each with a grade: how long the context is, how often it was
seen, how often and how soon the read followed, and whether it did so last time. The governor
measures each grade, which turns it into a calibrated probability.
"""

import heapq
from collections import Counter, deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice, product
from typing import NamedTuple
from zlib import crc32

import msgpack

from ..items import Prediction, split
from ..model import Changes, Entries, weight

BUSIEST = b"S"  # The key of a list of much-read items. Contexts are hashes, so it names some.
_LISTED = 24
_OCCURRENCES = 24
# Occurrences that a context needs before a longer one is opened under it.
_TO_GROW = (2, 16)
# And before it is worth an entry.
_TO_PUBLISH = (1, 2, 4)
_MAX_PREDICTIONS = 12
_LEAST_SHARE, _LEAST_SHARE_FAR = 0.12, 0.3
# A proxy holds two versions while it swaps them. Together they pass the size by at most this share.
_TURNOVER = 0.2
# Bytes of the worker's memory.
_CONTEXT, _FUTURE = 400, 240

_SEEN = (1, 2, 4, 10)  # the middle of each band
_SEEN_BAND = [0, 0, 1, 2, 2, 2] + [3] * _OCCURRENCES
_SHARES = (0.16, 0.3, 0.5, 0.7, 0.95)
_LEVELS = (1, 2, 5)
_LEVEL_BAND = [0, 1, 1] + [2] * 64


class Grade(NamedTuple):
    order: int
    seen: int
    share: float
    level: int
    lately: bool

    @property
    def chance(self) -> float:
        return self.share * self.seen / (self.seen + 1)


# Saved models hold places in this list.
GRADES = [Grade(*g) for g in product((1, 2, 3), _SEEN, _SHARES, _LEVELS, (False, True))]
_URGENCY = [(grade.level, -grade.share) for grade in GRADES]
_pack = msgpack.Packer().pack


def context_keys(before: tuple[int, int, int], item: bytes) -> tuple[int, int, int]:
    """Hash the last one, two and three reads. Saved models hold these."""
    return crc32(item), crc32(item, before[0] ^ 1), crc32(item, before[1] ^ 2)


def predictions_in(value: bytes, prefix: bytes) -> tuple[list[Prediction], bool]:
    """Read an entry whose context ends in a read with this prefix.

    Also say whether it rests on enough occurrences to need no help from a shorter context.
    """
    packed, traits = msgpack.unpackb(value), _traits(prefix[: prefix.index(0)])
    predictions = [
        Prediction._make((other or prefix, row) + traits[grade]) for grade, row, other in packed
    ]
    return predictions, GRADES[packed[0][0]].seen >= _SEEN[2]


@lru_cache(maxsize=64)
def _traits(table: bytes) -> list[tuple[int, str, float, bytes]]:
    """Each table's grades are measured apart."""
    name = table.decode(errors="replace")
    return [
        (g.level, f"sequence {name} {number}", g.chance, b"") for number, g in enumerate(GRADES)
    ]


class _Context:
    __slots__ = ("due", "futures", "item", "order", "reads", "revised")

    def __init__(self, item: bytes, order: int) -> None:
        self.item, self.order = item, order
        self.reads = 0
        self.revised = 0  # the reads at which its entry last went to the back of the line
        self.futures: list[list[bytes]] = []
        self.due = _TO_PUBLISH[order]  # the reads at which its entry is next worked out


class Sequences:
    def __init__(self, entries: Entries) -> None:
        self.changed: set[int] = set()
        self._contexts: dict[int, _Context] = {}  # least recently read first
        self._memory = 0
        self._published = {k: weight(k, v) for k, v in entries.items() if isinstance(k, int)}
        self._size = sum(self._published.values())
        self._busiest: list[int] = []

    def note(self, keys: tuple[int, int, int], item: bytes, future: list[bytes]) -> list[int]:
        """Return the contexts whose entries should be worked out again as this future grows."""
        contexts, holders = self._contexts, []
        for order, key in enumerate(keys):
            context = contexts.pop(key, None)
            if context is None:
                context = _Context(item, order)
                self._memory += _CONTEXT
            contexts[key] = context
            context.reads += 1
            context.futures.append(future)
            if context.reads > _OCCURRENCES:
                del context.futures[0]
            else:
                self._memory += _FUTURE + len(context.item)
            if context.reads >= context.due:
                holders.append(key)
            if order == 2 or context.reads < _TO_GROW[order]:
                break
        return holders

    def trim(self, memory: int) -> None:
        while self._memory > memory:
            for key in list(islice(self._contexts, 1 + len(self._contexts) // 16)):
                context = self._contexts.pop(key)
                self._memory -= _CONTEXT + len(context.futures) * (_FUTURE + len(context.item))
                self.changed.discard(key)

    def publish(self, size: int) -> Changes:
        """The entries that have gone longest unread make room for the others."""
        changes: Changes = {}
        published, contexts = self._published, self._contexts
        for key, value in self._revise(size * (1 + _TURNOVER) - self._size):
            changes[key] = value
            self._size -= published.pop(key, 0)
            if value:
                published[key] = weight(key, value)
                self._size += published[key]
        if self._size > size:
            line = deque(published)
            while self._size > size * 0.95:
                weighs, holder = published.pop(key := line.popleft()), contexts.get(key)
                if holder and holder.reads > holder.revised:
                    holder.revised, published[key] = holder.reads, weighs
                    line.append(key)
                else:
                    self._size -= weighs
                    changes[key] = None
        keys = {key for key in (*changes, *self._busiest) if isinstance(key, int)}
        rivals = [k for k in keys & contexts.keys() if not contexts[k].order and k in published]
        if rivals:
            self._busiest = heapq.nlargest(_LISTED, rivals, lambda key: contexts[key].reads)
            changes[BUSIEST] = msgpack.packb([contexts[key].item for key in self._busiest])
        self.changed = set()
        return changes

    def _revise(self, room: float) -> list[tuple[int, bytes | None]]:
        """Work out the most overdue entries that fit in `room` bytes. The most read come last."""
        contexts, values = self._contexts, {}
        due = [k for k in self.changed & contexts.keys() if contexts[k].reads >= contexts[k].due]
        for key in sorted(due, key=lambda key: contexts[key].due - contexts[key].reads):
            if room <= 0:
                break
            context = contexts[key]
            if context.reads > 2:  # A well-known context changes slowly.
                context.due = context.reads + min(context.reads * 2 // 3, _OCCURRENCES)
            context.revised = context.reads
            value = values[key] = _entry(context)
            room -= weight(key, value) if value else 0
        due.sort(key=lambda key: contexts[key].reads)
        return [(key, values[key]) for key in due if key in values]


def _entry(context: _Context) -> bytes | None:
    futures, own = context.futures, split(context.item)[0]
    band = (context.order * len(_SEEN) + _SEEN_BAND[len(futures)]) * len(_SHARES)
    if len(futures) == 1:  # Most contexts, on most traffic.
        first = (band + len(_SHARES) - 1) * len(_LEVELS) * 2 + 1
        graded = [(first + 2 * near, i) for near, i in zip(_LEVEL_BAND, futures[0], strict=False)]
    else:
        graded = sorted(_graded(futures, band), key=lambda each: _URGENCY[each[0]])
    cut = len(own)
    predictions = [
        (grade, item[cut:], None) if item[:cut] == own else (grade, *split(item)[::-1])
        for grade, item in graded
        if item != context.item
    ]
    return _pack(predictions) if predictions else None


def _graded(futures: list[list[bytes]], band: int) -> Iterator[tuple[int, bytes]]:
    seen, counts = len(futures), Counter(chain.from_iterable(futures))
    least = max(seen * _LEAST_SHARE, 1 + (seen > 3))
    likely = [item for item, count in counts.items() if count >= least]
    if len(likely) > _MAX_PREDICTIONS:
        likely = sorted(likely, key=counts.__getitem__)[-_MAX_PREDICTIONS:]  # The later win ties.
    for item in likely:
        for future in reversed(futures):
            if item in future:
                share, near = counts[item] / seen, _LEVEL_BAND[future.index(item)]
                if near < 2 or share >= _LEAST_SHARE_FAR:
                    level = (band + min(int(5 * share), 4)) * len(_LEVELS) + near
                    yield 2 * level + (future is futures[-1]), item
                break
