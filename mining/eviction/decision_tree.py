"""A tree predicts how far off an entry's next read is, in four classes.

After Bonchi et al., Data Mining for Intelligent Web Caching. The proxy logs what it knew at each
read, and the trainer labels that once it has seen what followed. The first three classes are thirds
of the reads that came again. The last is those that did not, within a quarter of the window.
"""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from zlib import crc32

import msgpack

from ..adaptive.templates import punctuation
from ..items import FEATURES
from ..model import Changes
from ..trainer import Trainer
from .base import Adviser

MARK = b"D"
WORTH = (1, 0.5, 0.25, 0.01)  # of an entry in each class
DEPTH = 8
_SLOTS = 2**19  # for frequency and recency: 6MB. An item that finds its slot taken starts afresh.
_HALF_LIFE = 100_000  # reads
_NEVER = 2**30
_MAX_SAMPLES, _LEAST_SAMPLES = 100_000, 400

# A node is (feature, threshold, left, right), or a leaf's worth.
_nodes = lru_cache(maxsize=2)(msgpack.unpackb)


def worth(tree: bytes, features: Sequence[float]) -> float:
    nodes = _nodes(tree)
    node = nodes[0]
    while isinstance(node, list):
        node = nodes[node[2] if features[node[0]] <= node[1] else node[3]]
    return float(node)


class DecisionTree(Adviser):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._keys, self._last = array("I", [0]) * _SLOTS, array("I", [0]) * _SLOTS
        self._frequency = array("f", [0]) * _SLOTS
        self._reads = 0

    def bonus(self, prefix: bytes, row: bytes, size: int) -> float:
        self._reads = reads = (self._reads + 1) % _NEVER
        table, marks = crc32(prefix), punctuation(row)
        key = crc32(row, table)
        slot = key % _SLOTS
        gap = (reads - self._last[slot]) % _NEVER if self._keys[slot] == key else _NEVER
        frequency = 1 + self._frequency[slot] * 0.5 ** (gap / _HALF_LIFE)
        self._keys[slot], self._last[slot], self._frequency[slot] = key, reads, frequency
        # Saved trees hold places in this tuple. scikit-learn keeps 24 bits of a number.
        shape, hour = crc32(marks) >> 16, self.time // 3600 % 24
        features = table >> 16, shape, len(marks), len(row), size, hour, frequency, gap
        self.log += FEATURES, (key, *features)
        tree = self.model.entries.get(MARK)
        return (worth(tree, features) if tree else WORTH[2]) / size


def classes(keys: Sequence[int]) -> list[int]:
    """Label the first three quarters of some reads. The rest are too recent to judge."""
    horizon, later, distances = len(keys) // 4, dict[int, int](), []
    for at in reversed(range(len(keys))):
        distances.append(later.get(keys[at], _NEVER) - at)
        later[keys[at]] = at
    distances = distances[horizon:][::-1]
    near = sorted(distance for distance in distances if distance <= horizon) or [0]
    cuts = near[(len(near) - 1) // 3], near[2 * (len(near) - 1) // 3], horizon
    return [bisect_left(cuts, distance) for distance in distances]


class Grower(Trainer):
    mark = MARK

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._samples: deque[Sequence[Any]] = deque(maxlen=min(self.window.max_reads, _MAX_SAMPLES))
        self._new = 0

    def add(self, reads: Sequence[Any], now: float) -> None:
        samples = [
            s for stream, s in zip(reads[::2], reads[1::2], strict=True) if stream == FEATURES
        ]
        self._samples += samples
        self._new += len(samples)

    def mine(self, now: float) -> Changes:
        if self._new < max(_LEAST_SAMPLES, len(self._samples) / 5):
            return {}
        from sklearn.tree import DecisionTreeClassifier

        self._new, labels = 0, classes([sample[0] for sample in self._samples])
        features = [sample[1:] for sample in self._samples][: len(labels)]
        model = DecisionTreeClassifier(max_depth=DEPTH, min_samples_leaf=0.005, random_state=0)
        tree, worths = model.fit(features, labels).tree_, [WORTH[c] for c in model.classes_]
        columns = tree.feature, tree.threshold, tree.children_left, tree.children_right
        splits = zip(*(column.tolist() for column in columns), strict=True)
        leaves = (tree.value[:, 0] @ worths).tolist()  # Each row holds the classes' shares.
        nodes = [
            leaf if split[2] < 0 else split for split, leaf in zip(splits, leaves, strict=True)
        ]
        return {MARK: msgpack.packb(nodes)}
