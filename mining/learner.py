"""From logged reads to versions of the model. The worker and the simulator both run this."""

from collections.abc import Sequence
from typing import Any

from palpatine.config.settings import Settings

from . import trees
from .heuristics import NEED_TREES
from .items import MAX_ITEM, PAUSE
from .model import Changes, Entries, apply, weight
from .saved import Saved
from .sessions import Window

# Of `mining.memory`: the interpreter's own share, and what one read in the window can cost while
# it is being mined.
_BASE_MEMORY, _BYTES_PER_READ = 64 * 2**20, 900


class Learner:
    def __init__(self, settings: Settings, now: float) -> None:
        self.entries: Entries = {}  # the model, as last published
        self.size = 0
        self.window = Window()
        self._mined_at = now
        self._unmined = 0
        self._finished = False
        self._trees: dict[bytes, bytes] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        spare = settings.mining.memory - _BASE_MEMORY
        self.settings = settings
        self.window.max_reads = min(settings.mining.window, spare // 2 // _BYTES_PER_READ)
        self.window.max_bytes = spare // 8
        self._finished &= settings.mining.once
        self._unmined += bool(self.window.reads)  # Other settings may give another model.

    def restore(self, saved: Saved) -> Changes:
        for number, session in enumerate(saved.sessions, 1):
            self.add([part for item in session for part in (-number, item)])
        self.window.interrupt()
        self._unmined = 0
        self._trees = {
            key: value
            for key, value in saved.entries.items()
            if isinstance(key, bytes) and key.startswith(trees.TREE)
        }
        self._finished = self.settings.mining.once and bool(saved.entries)
        return self._publish(dict(saved.entries))

    def snapshot(self) -> Saved:
        return Saved(self.entries, list(self.window.sessions))

    def add(self, reads: Sequence[Any]) -> None:
        """Take stream numbers and items, alternating."""
        if self._finished:
            return
        for stream, item in zip(reads[::2], reads[1::2], strict=True):
            if len(item) <= MAX_ITEM:
                self.window.add(stream, item)
                self._unmined += item != PAUSE

    def due(self, now: float) -> bool:
        mining = self.settings.mining
        if not self._unmined or self._finished:
            return False
        return 0 < mining.log_size <= self._unmined or 0 < mining.interval <= now - self._mined_at

    def mine(self, now: float) -> Changes:
        mining = self.settings.mining
        self._mined_at, self._unmined = now, 0
        changes: Changes = {}
        if self.settings.heuristics & NEED_TREES:
            sessions = list(self.window.sessions)
            patterns = trees.mine_patterns(sessions, mining)
            old, self._trees = self._trees, trees.build(patterns)
            changes.update(dict.fromkeys(old).items())
            changes.update(self._trees.items())
        changes = self._publish(changes)
        self._finished = mining.once and bool(self.entries)
        return changes

    def _publish(self, changes: Changes) -> Changes:
        entries = self.entries
        changes = {key: value for key, value in changes.items() if entries.get(key) != value}
        for key, value in changes.items():
            if key in entries:
                self.size -= weight(key, entries[key])
            if value is not None:
                self.size += weight(key, value)
        apply(entries, changes)
        return changes
