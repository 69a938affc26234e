"""Maximal frequent sequences with no gaps.

Every session is laid end to end in one list. A sequence is then the set of places where it starts,
and its extensions are those places grouped by the item that follows. The search is depth first and
leaves a branch once too few sessions hold it, so its time is linear in the reads for a fixed
greatest length.

A sequence is maximal when no item before or after it keeps it frequent.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

from palpatine.config.settings import Mining

T = TypeVar("T", bound=Hashable)

# A pooled connection never pauses. Each stretch of this many reads counts as a session of its own,
# though a sequence may run on from one stretch into the next.
STRETCH = 32
_BREAK = -1


class Pattern(NamedTuple, Generic[T]):
    items: tuple[T, ...]
    support: int  # sessions that hold it
    counts: tuple[int, ...]  # occurrences of its first item, its first two, and so on


class Corpus(Generic[T]):
    def __init__(self, sessions: Iterable[Sequence[T]], stretch: int = STRETCH) -> None:
        numbers: defaultdict[T, int] = defaultdict(lambda: len(numbers))
        self._text = [_BREAK]
        self._owner = [_BREAK]
        self.sessions = 0
        for session in sessions:
            self._text += map(numbers.__getitem__, session)
            for start in range(0, len(session), stretch):
                self._owner += [self.sessions] * min(stretch, len(session) - start)
                self.sessions += 1
            self._text.append(_BREAK)
            self._owner.append(_BREAK)
        self._items = list(numbers)
        numbers.default_factory = None
        self._roots = [
            (self._support(starts), starts) for starts in self._group(range(len(self._text)), 0, 1)
        ]

    def maximal(self, support: int, min_length: int, max_length: int) -> Iterator[Pattern[T]]:
        """Yield the maximal sequences that at least `support` sessions hold."""
        text, items = self._text, self._items
        stack: list[tuple[list[int], tuple[int, ...]]] = [
            (starts, (len(starts),)) for held, starts in self._roots if held >= support
        ]
        while stack:
            starts, counts = stack.pop()
            length = len(counts)
            if length < max_length:
                longer = [
                    (group, (*counts, len(group)))
                    for group in self._group(starts, length, support)
                    if self._support(group) >= support
                ]
                stack += longer
                if longer or length < min_length or self._extends_back(starts, support):
                    continue
            sequence = tuple([items[number] for number in text[starts[0] : starts[0] + length]])
            yield Pattern(sequence, self._support(starts), counts)

    def _extends_back(self, starts: list[int], support: int) -> bool:
        return any(
            self._support([start - 1 for start in group]) >= support
            for group in self._group(starts, -1, support)
        )

    def _group(self, starts: Iterable[int], offset: int, least: int) -> list[list[int]]:
        text = self._text
        groups: defaultdict[int, list[int]] = defaultdict(list)
        for start in starts:
            groups[text[start + offset]].append(start)
        groups.pop(_BREAK, None)
        return [group for group in groups.values() if len(group) >= least]

    def _support(self, starts: list[int]) -> int:
        return len(set(map(self._owner.__getitem__, starts)))


def mine(corpus: Corpus[T], settings: Mining) -> list[Pattern[T]]:
    """Lower the support threshold until there are enough patterns, or it reaches its floor."""
    share, last_support = settings.support_start, 0
    patterns: list[Pattern[T]] = []
    while True:
        support = max(2, math.ceil(share * corpus.sessions))  # One sighting is no pattern.
        if support != last_support:
            patterns = list(corpus.maximal(support, settings.min_length, settings.max_length))
        if len(patterns) >= settings.enough or share <= settings.support_floor or support == 2:
            return patterns
        share, last_support = max(share * settings.support_step, settings.support_floor), support
