"""Rules A ⇒ B over sessions, order ignored. Reading A refreshes a cached B.

After Bonchi et al., Data Mining for Intelligent Web Caching.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import msgpack

from ..maximal import STRETCH
from ..trainer import WindowTrainer
from .base import Adviser

MARK = b"A"
MAX_CONSEQUENTS = 16  # of one item, which bounds the work of a read
_unpack = lru_cache(maxsize=1024)(msgpack.unpackb)


class Association(Adviser):
    def refreshes(self, item: bytes) -> Sequence[bytes]:
        value = self.model.entries.get(MARK + item)
        return _unpack(value) if value else ()


class Rules(WindowTrainer):
    mark = MARK

    def build(self, sessions: list[list[bytes]]) -> dict[bytes, bytes]:
        baskets = [
            dict.fromkeys(session[at : at + STRETCH]).keys()
            for session in sessions
            for at in range(0, len(session), STRETCH)
        ]
        holders = defaultdict(list)
        for basket in baskets:
            for item in basket:
                holders[item].append(basket)
        wanted, rules = self.settings.eviction, {}
        support = max(2, math.ceil(wanted.support * len(baskets)))
        busiest = heapq.nlargest(
            self.settings.mining.max_patterns, holders, lambda i: len(holders[i])
        )
        for item in (item for item in busiest if len(holders[item]) >= support):
            together = Counter(chain.from_iterable(holders[item]))
            least = max(support, wanted.confidence * together.pop(item))
            # The surest comes last, and so ends up the freshest.
            best = [other for other, n in together.most_common(MAX_CONSEQUENTS) if n >= least]
            if best:
                rules[MARK + item] = msgpack.packb(best[::-1])
        return rules
