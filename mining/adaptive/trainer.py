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
from ..trainer import Progress, Trainer
from .backoff import Backoff
from .history import History
from .induction import Induction
from .sequences import Sequences


class Adaptive(Trainer):
    def __init__(self, settings: Settings, window: Window, entries: Entries) -> None:
        super().__init__(settings, window, entries)
        self._discoveries = 0
        self._start()

    def add(self, reads: Sequence[Any], now: float) -> None:
        if self._memory != self.settings.mining.spare_memory // 3:
            self._start()
        history, log = self._history, list(reads)
        self._backoff.probe(now, bool(history.sampled) and CELLS in log[::2])
        _follow(history, self._induction, log)

    def mine(self, now: float) -> Changes:
        return self.revise() | self._induction.publish(self.allowance)

    def revise(self) -> Changes:
        changes = self._sequences.publish(self.settings.mining.model_size)
        self._discoveries += self._backoff.judge()
        self._revised_at = self._history.head
        return changes

    def progress(self) -> Progress:
        history = self._history
        unrevised, sampling = history.head - self._revised_at, bool(history.sampled)
        return Progress(unrevised, sampling, self._backoff.probed, self._discoveries, history.whole)

    def _start(self) -> None:
        """The window keeps each session whole, and so not their order among a host's reads."""
        self._memory = self.settings.mining.spare_memory // 3
        self._history = history = History(self._memory)
        self._sequences = Sequences(history, self.entries)
        self._induction = Induction(history, self.entries)
        self._backoff, self._revised_at = Backoff(history, self.entries), 0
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
