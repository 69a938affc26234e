"""What the learner asks of anything that adds to the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from palpatine.config.settings import Settings

from .model import Changes, Entries
from .sessions import Window

# Runs some work that can wait, if there is time for it, and says whether it did.
Allowance = Callable[[Callable[[], None]], bool]


def unlimited(work: Callable[[], None]) -> bool:
    work()
    return True


class Trainer(ABC):
    """It runs in the mining worker, and owns the model's keys that start with its `mark`."""

    mark: bytes

    def __init__(self, settings: Settings, window: Window, entries: Entries) -> None:
        """`entries` is the model as last published, which may have come from a file."""
        self.settings, self.window, self.entries = settings, window, entries
        self.allowance: Allowance = unlimited

    @abstractmethod
    def add(self, reads: Sequence[Any], now: float) -> None:
        """See `Learner.add`."""

    @abstractmethod
    def mine(self, now: float) -> Changes: ...

    def replace(self, new: dict[bytes, bytes]) -> Changes:
        """Return the changes that leave these as the trainer's only entries."""
        old = [key for key in self.entries if isinstance(key, bytes) and key.startswith(self.mark)]
        changes: Changes = dict.fromkeys(old)
        changes.update(new.items())
        return changes


class WindowTrainer(Trainer):
    """One that starts afresh from the whole window each time."""

    small_window = 0  # reads that are quick to mine
    _unmined = math.inf

    def add(self, reads: Sequence[Any], now: float) -> None:
        self._unmined += len(reads) // 2

    def mine(self, now: float) -> Changes:
        # A large window takes seconds to mine, and a few more reads would hardly change it.
        if self.window.reads > max(self.small_window, 5 * self._unmined):
            return {}
        self._unmined = 0
        return self.replace(self.build(list(self.window.sessions)))

    @abstractmethod
    def build(self, sessions: list[list[bytes]]) -> dict[bytes, bytes]: ...
