"""Apriori over one group's sessions, and the rules that its itemsets give."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, groupby
from typing import NamedTuple

from .. import LabError

# An itemset is its items in order, joined by this. No item holds one.
JOIN = "\n"
MAX_ITEMSETS = 500_000  # for one query

Counts = dict[str, int]  # sessions, by itemset


class TooMany(LabError):
    def __init__(self) -> None:
        advice = "raise --support, lower --length, or use larger groups"
        super().__init__(f"over {MAX_ITEMSETS:,} sets of items are frequent; {advice}")


class Rule(NamedTuple):
    given: tuple[str, ...]
    then: tuple[str, ...]
    sessions: int
    support: float
    confidence: float
    lift: float


def least(share: float, total: int) -> int:
    """The count that reaches a share, forgiving the rounding of one such as 0.07 × 100."""
    return max(math.ceil(share * total - 1e-9), 1)


class Sessions:
    def __init__(self, baskets: Sequence[Sequence[str]]) -> None:
        self.total = len(baskets)
        self._holders: defaultdict[str, list[int]] = defaultdict(list)
        self._bits: dict[str, int] = {}
        for number, basket in enumerate(baskets):
            for item in basket:
                self._holders[item].append(number)

    def count(self, itemset: str) -> int:
        return self._common(itemset).bit_count()

    def frequent(self, support: float, length: int, room: int) -> list[Counts]:
        """Return the itemsets of each size from 1 to `length`. Raises TooMany past `room`."""
        enough = least(support, self.total)
        levels = [{item: len(at) for item, at in self._holders.items() if len(at) >= enough}]
        while len(levels) < length:
            room -= len(levels[-1])
            longer: Counts = {}
            # Two itemsets that differ only in their last item make a candidate.
            for _, kin in groupby(sorted(levels[-1]), lambda itemset: itemset.rpartition(JOIN)[0]):
                family = [(itemset, itemset.rpartition(JOIN)[2]) for itemset in kin]
                bitmaps = [self._common(itemset) for itemset, _ in family]
                for (a, first), (b, second) in combinations(enumerate(bitmaps), 2):
                    if (count := (first & second).bit_count()) >= enough:
                        longer[family[a][0] + JOIN + family[b][1]] = count
                        if len(longer) > room:
                            raise TooMany
            levels.append(longer)
        return levels

    def _common(self, itemset: str) -> int:
        bits = -1
        for item in itemset.split(JOIN):
            bits &= self._bitmap(item)
        return bits

    def _bitmap(self, item: str) -> int:
        if item not in self._bits:
            bitmap = bytearray(self.total // 8 + 1)
            for number in self._holders.get(item, ()):
                bitmap[number >> 3] |= 1 << (number & 7)
            self._bits[item] = int.from_bytes(bitmap)
        return self._bits[item]


def rules_in(counts: Counts, total: int, confidence: float) -> Iterator[Rule]:
    for itemset, count in counts.items():
        items = itemset.split(JOIN)
        for size in range(1, len(items)):
            for given in combinations(items, size):
                if count >= least(confidence, before := counts[JOIN.join(given)]):
                    then = tuple(item for item in items if item not in given)
                    lift = count / before * total / counts[JOIN.join(then)]
                    yield Rule(given, then, count, count / total, count / before, lift)
