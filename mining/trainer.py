"""What the learner asks of anything that adds to the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from palpatine.config.settings import Settings

from .model import Changes, Entries
from .sessions import Window

# Runs some work that can wait, if there is time for it, and says whether it did.
Allowance = Callable[[Callable[[], None]], bool]


def unlimited(work: Callable[[], None]) -> bool:
    work()
    return True


class Progress(NamedTuple):
    """Of a trainer that can work in small steps."""

    unrevised: int  # reads that it has taken since its last step
    sampling: bool  # It leaves some reads out.
    urgent: bool  # A step would show whether to take more of the reads.
    discoveries: int  # times that it has met a new kind of read, or a pattern where there was none
    promising: int  # reads so far, apart from those of kinds in which nothing predicts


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

    def revise(self) -> Changes:
        """Do ahead of time what part of `mine` can be done in small steps."""
        return {}

    def progress(self) -> Progress | None:
        """None if it has no such steps."""
        return None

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
