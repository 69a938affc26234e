"""Following each connection, and noting which reads come soon after which.

A read's future is the next `REACH` reads on its connection. Pauses do not end it: what a client
reads after thinking is as worth fetching as what it reads at once.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

from palpatine.config.settings import Settings

from ..items import ALL_STREAMS, CELLS, MAX_ITEM, PAUSE
from ..model import Changes, Entries
from ..sessions import MAX_STREAMS, Window
from ..trainer import Trainer
from .induction import Induction
from .sequences import Sequences, context_keys

REACH = 10


class _Track:
    __slots__ = ("contexts", "futures", "keys")

    def __init__(self) -> None:
        self.keys = (0, 0, 0)
        self.futures: deque[list[bytes]] = deque(maxlen=REACH)  # those that are still growing
        self.contexts: deque[list[int]] = deque(maxlen=REACH)  # and who holds each


class Adaptive(Trainer):
    def __init__(self, settings: Settings, window: Window, entries: Entries) -> None:
        super().__init__(settings, window, entries)
        self._sequences, self._induction = Sequences(entries), Induction(entries)
        self._tracks: dict[int, _Track] = {}
        self._moved: set[_Track] = set()
        for session in window.sessions:
            self.add([part for item in session for part in (1, item)] + [ALL_STREAMS, PAUSE], 0)

    def add(self, reads: Sequence[Any], now: float) -> None:
        sequences, induction, tracks = self._sequences, self._induction, self._tracks
        for stream, item in zip(reads[::2], reads[1::2], strict=True):
            if stream <= ALL_STREAMS:
                if stream == CELLS:
                    induction.sample(*item)
                elif stream == ALL_STREAMS:
                    self._settle()
                    tracks.clear()
                continue
            if not 0 < len(item) <= MAX_ITEM:
                continue
            track = tracks.get(stream)
            if track is None:
                if len(tracks) >= MAX_STREAMS:
                    self._settle()
                    for oldest in list(tracks)[: MAX_STREAMS // 2]:
                        del tracks[oldest]
                track = tracks[stream] = _Track()
            self._moved.add(track)
            for future in track.futures:
                if item not in future:
                    future.append(item)
            if len(track.contexts) == REACH and track.contexts[0]:
                sequences.changed.update(track.contexts[0])
            track.keys = context_keys(track.keys, item)
            track.futures.append(future := [])
            track.contexts.append(sequences.note(track.keys, item, future))
            induction.note(item, future)
        sequences.trim(self.settings.mining.spare_memory // 3)

    def mine(self, now: float) -> Changes:
        self._settle()
        return self._sequences.publish(self.settings.mining.model_size) | self._induction.publish()

    def _settle(self) -> None:
        for track in self._moved:
            self._sequences.changed.update(*track.contexts)
        self._moved.clear()
