"""What a heuristic is given, and what it returns."""

from abc import ABC, abstractmethod
from typing import Any

from palpatine.config.settings import Prefetch

from ..items import Guess
from ..model import Model


class Stream:
    """One connection's reads."""

    __slots__ = ("contexts", "last_read", "number", "previous")

    def __init__(self, number: int) -> None:
        self.number = number
        self.last_read = float("-inf")
        self.previous = b""  # the item before the one being read
        self.contexts: list[Any] = []  # a heuristic's own, emptied at each pause


class Heuristic(ABC):
    def __init__(self, model: Model, settings: Prefetch, listed: dict[bytes, bytes]) -> None:
        """`listed` holds the trees of the operator's own sequences."""
        self.model, self.settings, self.listed = model, settings, listed

    @abstractmethod
    def predict(self, stream: Stream, prefix: bytes, row: bytes) -> list[Guess]:
        """Return what may follow this read, most urgent first. It runs on the hit path."""
