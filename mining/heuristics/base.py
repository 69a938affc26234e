"""What a heuristic is given, and where its predictions go."""

from typing import NamedTuple

from palpatine.config.settings import Prefetch

from ..items import Cells
from ..model import Model
from ..sources import Source, Sources
from ..streams import Stream


class Prediction(NamedTuple):
    """A read that may come soon."""

    source: Source
    prefix: bytes
    row: bytes
    level: int  # how many reads ahead
    origin: bytes  # the tree or template that made it, or empty for the last read


class Offers:
    """It takes predictions, most urgent first. This one only lists them."""

    def __init__(self) -> None:
        self.listed: list[Prediction] = []

    def heeds(self, source: Source) -> bool:
        """Whether the source's next prediction is worth working out."""
        return True

    def offer(self, source: Source, prefix: bytes, row: bytes, level: int, origin: bytes) -> None:
        self.listed.append(Prediction(source, prefix, row, level, origin))


class Heuristic:
    def __init__(
        self, model: Model, settings: Prefetch, listed: dict[bytes, bytes], sources: Sources
    ) -> None:
        """`listed` holds the trees of the operator's own sequences."""
        self.model, self.settings, self.listed, self.sources = model, settings, listed, sources
        self.samples_cells = False  # Its trainer learns from cell values.
        self.rereads = False  # A row may be fetched after a write.

    def predict(self, stream: Stream, prefix: bytes, row: bytes, key: int, offers: Offers) -> None:
        """Offer what may follow this read, whose item has the CRC-32 `key`. It runs on each hit."""
        raise NotImplementedError

    def reads_cells(self, prefix: bytes, row: bytes, offers: Offers) -> bool:
        """Whether the reply to this read is worth decoding for `follow`."""
        return False

    def follow(self, prefix: bytes, row: bytes, cells: Cells, offers: Offers) -> None:
        """Offer the reads that this reply points to."""
