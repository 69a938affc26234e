"""What the learner asks of anything that adds to the model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from palpatine.config.settings import Settings

from .model import Changes, Entries
from .sessions import Window


class Trainer(ABC):
    """It runs in the mining worker, and owns the model's keys that start with its `mark`."""

    mark: bytes

    def __init__(self, settings: Settings, window: Window, entries: Entries) -> None:
        """`entries` is the model as last published, which may have come from a file."""
        self.settings, self.window, self.entries = settings, window, entries

    def add(self, reads: Sequence[Any], now: float) -> None:  # noqa: B027
        """See `Learner.add`. A trainer that mines the window has no need of this."""

    @abstractmethod
    def mine(self, now: float) -> Changes: ...

    def replace(self, new: dict[bytes, bytes]) -> Changes:
        """Return the changes that leave these as the trainer's only entries."""
        old = [key for key in self.entries if isinstance(key, bytes) and key.startswith(self.mark)]
        changes: Changes = dict.fromkeys(old)
        changes.update(new.items())
        return changes
