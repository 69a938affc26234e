"""What a heuristic is given, and what it returns."""

from abc import ABC, abstractmethod
from typing import Any

from palpatine.config.settings import Prefetch

from ..items import Cells, Prediction
from ..model import Model


class Stream:
    """One connection's reads."""

    __slots__ = ("alert", "contexts", "history", "item", "last_read", "number", "reads")

    def __init__(self, number: int, host: str = "") -> None:
        self.number = number
        self.reads = 0
        self.alert = 0  # hits that are observed even if the engine dozes
        self.item = b""  # the last
        self.last_read = float("-inf")
        self.history = (0, 0, 0)  # hashes of its last reads
        self.contexts: list[Any] = []  # a heuristic's own, emptied at each pause


class Heuristic(ABC):
    samples_cells = False  # Its trainer learns from cell values.
    rereads = False  # A cached row may be fetched again after a write.

    def __init__(self, model: Model, settings: Prefetch, listed: dict[bytes, bytes]) -> None:
        """`listed` holds the trees of the operator's own sequences."""
        self.model, self.settings, self.listed = model, settings, listed

    @abstractmethod
    def predict(self, stream: Stream, prefix: bytes, row: bytes) -> list[Prediction]:
        """Return what may follow this read, most urgent first. It runs on the hit path."""

    def reads_cells(self, prefix: bytes) -> bool:
        """Whether replies to such reads are worth decoding for `follow`."""
        return False

    def follow(self, prefix: bytes, row: bytes, cells: Cells) -> list[Prediction]:
        """Return the reads that this reply points to."""
        return []
