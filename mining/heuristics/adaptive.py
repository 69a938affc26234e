"""The default heuristic. It offers every prediction that it has, and the governor picks."""

from functools import lru_cache

from ..adaptive import templates
from ..adaptive.sequences import context_keys, predictions_in
from ..adaptive.templates import FROM_CELLS, FROM_KEY
from ..items import Cells, Prediction
from .base import Stream
from .paper import FetchAll

_predictions_in = lru_cache(maxsize=4096)(predictions_in)
_templates = lru_cache(maxsize=256)(templates.unpack)


class Adaptive(FetchAll):
    samples_cells = rereads = True

    def predict(self, stream: Stream, prefix: bytes, row: bytes) -> list[Prediction]:
        entries = self.model.entries
        predictions = super().predict(stream, prefix, row) if self.listed else []
        if value := entries.get(FROM_KEY + prefix):
            predictions += _apply(value, row, {})
        stream.history = context_keys(stream.history, prefix + row)
        for key in reversed(stream.history):
            if value := entries.get(key):
                more, enough = _predictions_in(value, prefix)
                predictions += more
                if enough:
                    break
        return predictions

    def reads_cells(self, prefix: bytes) -> bool:
        return FROM_CELLS + prefix in self.model.entries

    def follow(self, prefix: bytes, row: bytes, cells: Cells) -> list[Prediction]:
        return _apply(self.model.entries[FROM_CELLS + prefix], row, cells)

    def mined(self, key: bytes) -> None:
        """Of the trees, it follows only those that the operator lists."""


def _apply(value: bytes, row: bytes, cells: Cells) -> list[Prediction]:
    return [
        Prediction(t.target, key, t.level, t.source, t.chance, t.source.encode())
        for t in _templates(value)
        if t.guard.admits(row) and (key := templates.derive(t.recipe, row, cells))
    ]
