"""The three heuristics of the Palpatine paper, which read the probability trees."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter

from ..sources import Source
from ..streams import Stream
from ..trees import Node, root_key, unpack
from .base import Heuristic, Offers, Prediction

# The oldest open context of a connection gives way to a new one.
MAX_CONTEXTS = 16

_level = attrgetter("level")
_unpack = lru_cache(maxsize=128)(unpack)


@dataclass(slots=True)
class Context:
    """A tree, and the read that opened it."""

    nodes: list[Node]
    view: bytes
    row: bytes
    source: Source
    key: bytes
    at: int = -1  # the node that the client has reached

    def read_of(self, node: Node) -> tuple[bytes, bytes]:
        view = self.view if node.view is None else node.view
        return b"%b\0%b\0" % (node.table, view), self.row if node.row is None else node.row

    def predictions(self, nodes: Iterable[Node], reached: int = 0) -> list[Prediction]:
        return [
            Prediction(self.source, *self.read_of(node), node.level - reached, self.key)
            for node in nodes
        ]


class FetchAll(Heuristic):
    """The whole tree."""

    def predict(self, stream: Stream, prefix: bytes, row: bytes, key: int, offers: Offers) -> None:
        for prediction in self.predictions(stream, prefix, row):
            offers.offer(*prediction)

    def predictions(self, stream: Stream, prefix: bytes, row: bytes) -> list[Prediction]:
        contexts = self.open(prefix, row)
        return sorted((g for c in contexts for g in c.predictions(self.pick(c))), key=_level)

    def pick(self, context: Context) -> list[Node]:
        return context.nodes

    def mined(self, key: bytes) -> bytes | None:
        return self.model.entries.get(key)

    def open(self, prefix: bytes, row: bytes) -> list[Context]:
        table, view, _ = prefix.split(b"\0")
        exact, columns = root_key(table, view, row), root_key(table, view, None)
        found = [
            (self.mined(exact), "tree of rows", exact),
            (self.mined(columns), "tree of columns", columns),
        ]
        if self.listed:
            keys = exact, columns, root_key(table, None, row)
            found += [(self.listed.get(key), "listed", key) for key in keys]
        return [
            Context(_unpack(tree), view, row, self.sources.named(name, None), key)
            for tree, name, key in found
            if tree
        ]


class Listed(FetchAll):
    """Only the sequences that the operator lists."""

    def mined(self, key: bytes) -> None:
        return None


class TopN(FetchAll):
    """The nodes most likely to be reached from the root."""

    def pick(self, context: Context) -> list[Node]:
        best = sorted(context.nodes, key=lambda node: -node.probability)[: self.settings.top_n]
        return sorted(best, key=lambda node: node.level)


class Progressive(FetchAll):
    """The next few levels, then one more for each read that keeps to the path."""

    def predictions(self, stream: Stream, prefix: bytes, row: bytes) -> list[Prediction]:
        predictions: list[Prediction] = []
        following = [each for each in stream.contexts or () if self._follow(each, prefix, row)]
        for context in following:
            reached = context.nodes[context.at].level
            predictions += context.predictions(self._next_level(context, reached), reached)
        for context in self.open(prefix, row):
            predictions += context.predictions(
                n for n in context.nodes if n.level <= self.settings.levels
            )
            following.append(context)
        stream.contexts = following[-MAX_CONTEXTS:]
        return sorted(predictions, key=_level)

    @staticmethod
    def _follow(context: Context, prefix: bytes, row: bytes) -> bool:
        for number, node in enumerate(context.nodes):
            if node.parent == context.at and context.read_of(node) == (prefix, row):
                context.at = number
                return True
        return False

    def _next_level(self, context: Context, reached: int) -> list[Node]:
        under, level = {context.at}, reached + self.settings.levels
        for number, node in enumerate(context.nodes):
            if node.level < level and node.parent in under:
                under.add(number)
        return [node for node in context.nodes if node.level == level and node.parent in under]
