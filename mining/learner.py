"""From logged reads to versions of the model. The worker and the simulator both run this."""

from collections.abc import Sequence
from typing import Any

from palpatine.config.settings import Settings

from .eviction import ADVISERS
from .heuristics import HEURISTICS
from .items import PAUSE
from .model import Changes, Entries, apply, weight
from .saved import Saved
from .sessions import Window
from .trainer import Allowance, Progress, Trainer, unlimited

# What one read in the window can cost while it is being mined.
_BYTES_PER_READ = 900


class Learner:
    def __init__(self, settings: Settings, now: float, allowance: Allowance = unlimited) -> None:
        self._allowance = allowance
        self.entries: Entries = {}  # the model, as last published
        self.size = 0
        self.window = Window()
        self._mined_at = now
        self._unmined = 0
        self._finished = False
        self._trainers: dict[type[Trainer], Trainer] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        spare = settings.mining.spare_memory
        self.settings = settings
        self.window.max_reads = min(settings.mining.window, spare // 2 // _BYTES_PER_READ)
        self.window.max_bytes = spare // 8
        self._finished &= settings.mining.once
        self._unmined += bool(self.window.reads)  # Other settings may give another model.
        self._kinds = [HEURISTICS[name][1] for name in sorted(settings.heuristics)]
        if settings.cache.policy in ADVISERS:
            self._kinds.append(ADVISERS[settings.cache.policy][1])
        self._trainers = {k: t for k, t in self._trainers.items() if k in self._kinds}
        for trainer in self._trainers.values():
            trainer.settings = settings

    def restore(self, saved: Saved) -> Changes:
        for session in saved.sessions:
            for item in (*session, PAUSE):
                self.window.add(1, item)
        self._trainers.clear()
        self._finished = self.settings.mining.once and bool(saved.entries)
        return self._publish(dict(saved.entries))

    def snapshot(self) -> Saved:
        return Saved(self.entries, list(self.window.sessions))

    def add(self, reads: Sequence[Any], now: float = 0) -> None:
        """Take stream numbers and items, alternating. See `items.py` for the special streams."""
        if self._finished:
            return
        before = self.progress()
        for trainer in self._at_work():
            trainer.add(reads, now)
        if before and before.sampling and before == self.progress():  # It left them all out.
            self.window.interrupt()
        else:
            self._unmined += self.window.extend(list(reads))

    @property
    def idle(self) -> bool:
        return self._finished or not self._unmined

    def due(self, now: float, unsent: int = 0) -> bool:
        """`unsent` counts the reads that are about to be added."""
        mining, unmined = self.settings.mining, self._unmined + unsent
        if not unmined or self._finished:
            return False
        return 0 < mining.log_size <= unmined or 0 < mining.interval <= abs(now - self._mined_at)

    def mine(self, now: float) -> Changes:
        self._mined_at, self._unmined = now, 0
        changes: Changes = {}
        for trainer in self._at_work():
            changes |= trainer.mine(now)
        changes = self._publish(changes)
        self._finished = self.settings.mining.once and bool(self.entries)
        return changes

    def progress(self) -> Progress | None:
        """None unless all the work can be done in small steps, and the settings allow for that."""
        mining = self.settings.mining
        if len(self._trainers) != 1 or mining.once or not mining.interval:
            return None
        return next(iter(self._trainers.values())).progress()

    def revise(self) -> Changes:
        """Take one such step, between the times at which mining is due."""
        return self._publish(next(iter(self._trainers.values())).revise())

    def _at_work(self) -> list[Trainer]:
        """A trainer may take a while to start, so a restored model does not wait for that."""
        for kind in self._kinds:
            if kind not in self._trainers:
                self._trainers[kind] = kind(self.settings, self.window, self.entries)
                self._trainers[kind].allowance = self._allowance
        return list(self._trainers.values())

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
