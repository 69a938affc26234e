"""Following each connection and each host, and noting which reads come soon after which.

Pauses do not end a read's future: what a client reads after thinking is as worth fetching as what
it reads at once.
"""

from collections.abc import Sequence
from typing import Any

from palpatine.config.settings import Settings

from ..items import ALL_STREAMS, CELLS, MAX_ITEM
from ..model import Changes, Entries
from ..sessions import Window
from ..trainer import Trainer
from .history import History
from .induction import Induction
from .sequences import Sequences


class Adaptive(Trainer):
    def __init__(self, settings: Settings, window: Window, entries: Entries) -> None:
        super().__init__(settings, window, entries)
        self._start()

    def add(self, reads: Sequence[Any], now: float) -> None:
        if self._memory != self.settings.mining.spare_memory // 3:
            self._start()
        _follow(self._history, self._induction, list(reads))

    def mine(self, now: float) -> Changes:
        changes = self._sequences.publish(self.settings.mining.model_size)
        return changes | self._induction.publish(self.allowance)

    def _start(self) -> None:
        """The window keeps each session whole, and so not their order among a host's reads."""
        self._memory = self.settings.mining.spare_memory // 3
        self._history = history = History(self._memory)
        self._sequences = Sequences(history, self.entries)
        self._induction = Induction(history, self.entries)
        for session in self.window.sessions:
            for item in session:
                history.add(1, item, False)
            history.interrupt()


def _follow(history: History, induction: Induction, reads: list[Any]) -> None:
    longest = MAX_ITEM
    for at in range(0, len(reads), 2):
        stream, item = reads[at], reads[at + 1]
        if stream > ALL_STREAMS:
            if 0 < len(item) <= longest:
                history.add(stream, item, True)
        elif stream == CELLS:
            induction.sample(*item)
        elif stream == ALL_STREAMS:
            history.interrupt()
