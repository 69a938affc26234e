"""The metastore of patterns, as one probability tree for each first read.

A node is a table with a view and a row, and either of those two may be left open. An open part
is filled in from the read that opened the tree: so a pattern of columns, whose rows are open,
applies to any row.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote_from_bytes

import msgpack

from palpatine.config.names import unescape
from palpatine.config.settings import Mining, Step

from .maximal import Corpus, Pattern, mine
from .trainer import WindowTrainer

# It bounds the work of one read. The deepest and least likely nodes are left out.
MAX_NODES = 512
TREE = b"T"  # how the key of a tree starts, in a model

Spot = tuple[bytes, bytes | None, bytes | None]  # table, view, row


class Node(NamedTuple):
    """A tree is its nodes by level, then probability. The root is left out, as number -1."""

    parent: int
    level: int
    probability: float  # of reaching it from the root
    table: bytes
    view: bytes | None
    row: bytes | None


class Trees(WindowTrainer):
    mark, small_window = TREE, 20_000

    def build(self, sessions: list[list[bytes]]) -> dict[bytes, bytes]:
        return build(mine_patterns(sessions, self.settings.mining))


def root_key(table: bytes, view: bytes | None, row: bytes | None) -> bytes:
    if row is None:
        return b"%bc%b\0%b" % (TREE, table, view or b"")
    if view is None:
        return b"%br%b\0%b" % (TREE, table, row)
    return b"%bx%b\0%b\0%b" % (TREE, table, view, row)


def unpack(tree: bytes) -> list[Node]:
    return [Node(*fields) for fields in msgpack.unpackb(tree)]


def mine_patterns(sessions: Sequence[Sequence[bytes]], settings: Mining) -> list[Pattern[Spot]]:
    """Return the best patterns by length × support."""
    patterns: list[Pattern[Spot]] = [
        Pattern(tuple(map(_spot, found.items)), found.support, found.counts)
        for found in mine(Corpus(sessions), settings)
    ]
    patterns += mine(Corpus(_runs_within_rows(sessions)), settings)
    return heapq.nlargest(settings.max_patterns, patterns, lambda p: len(p.items) * p.support)


def listed_patterns(sequences: Iterable[Sequence[Step]]) -> list[Pattern[Spot]]:
    return [Pattern(tuple(map(_listed, steps)), 1, (1,) * len(steps)) for steps in sequences]


def build(patterns: Iterable[Pattern[Spot]]) -> dict[bytes, bytes]:
    """Return the model's entries for these patterns."""
    forest = _Branch(0)
    for pattern in patterns:
        branch = forest
        for spot, count in zip(pattern.items, pattern.counts, strict=True):
            branch = branch.children.setdefault(spot, _Branch(count))
    return {
        root_key(*spot): msgpack.packb(_flatten(root), use_single_float=True)
        for spot, root in forest.children.items()
    }


@dataclass(slots=True)
class _Branch:
    count: int
    children: dict[Spot, "_Branch"] = field(default_factory=dict)


def _flatten(root: _Branch) -> list[Node]:
    nodes: list[Node] = []
    parents, level = [(-1, root)], 1
    while parents:
        row = [(number, *child) for number, branch in parents for child in branch.children.items()]
        row.sort(key=lambda child: -child[2].count)
        parents = []
        for parent, spot, branch in row[: MAX_NODES - len(nodes)]:
            parents.append((len(nodes), branch))
            nodes.append(Node(parent, level, branch.count / root.count, *spot))
        level += 1
    return nodes


def _spot(item: bytes) -> tuple[bytes, bytes, bytes]:
    table, view, row = item.split(b"\0", 2)
    return table, view, row


def _runs_within_rows(sessions: Iterable[Sequence[bytes]]) -> Iterator[list[Spot]]:
    for session in sessions:
        for _, run in groupby(map(_spot, session), key=lambda spot: (spot[0], spot[2])):
            spots: list[Spot] = [(table, view, None) for table, view, _ in run]
            if len(set(spots)) > 1:
                yield spots


def _listed(step: Step) -> Spot:
    view = None
    if step.columns is not None:
        view = " ".join(
            ":".join(quote_from_bytes(part, "") for part in unescape(name.strip()).split(b":", 1))
            for name in step.columns
        ).encode()
    return step.table.encode(), view, None if step.row is None else unescape(step.row)
