"""The mining process. It reads its standard input and writes its standard output.

Both carry MessagePack lists, whose first item names the message:

    in    ["start", {...}, path, share, model]    the settings, and where models come and go
          ["settings", {...}]          after each reload
          ["reads", [...], seconds]    see `Learner.add`; and the proxy's own CPU since the last
    out   ["piece", {...}]             part of the next version's differences
          ["commit", {...}]            that version is whole
          ["idle", count]              the log so far has nothing more to teach
          ["account", behind, seconds] whether it can take no reads for now, and its CPU so far
          ["share", bytes]             a model file for other proxies
          ["log", level, text]

At the end of its input it saves the model and exits.
"""

import contextlib
import gc
import io
import logging
import math
import os
import select
import signal
import sys
from pathlib import Path
from time import monotonic, process_time, time
from typing import Any

import msgpack

from palpatine.config.settings import Settings

from . import saved
from .account import Account
from .learner import Learner
from .model import Changes, pieces

# Saving takes at most this part of the worker's share of a core.
_SAVING_SHARE = 0.25
# While only reads that predict nothing come, it saves at most this often, in seconds.
_FRUITLESS_SAVES = 300.0
# What revising costs for each read, in seconds, until that has been measured.
_FIRST_COST = 5e-6
_LEAST_STEP = 1024  # reads
# Seconds between the versions that steps give. A serving process that misses one takes all again.
_STEP_VERSIONS = 2.0
_SHARING_RATE = 100_000  # bytes a second
_POLL, _REPORT = 0.05, 1.0


class Worker:
    def __init__(
        self, settings: Settings, path: str | None, share: bool, shared: bytes | None
    ) -> None:
        self._account = Account(settings.mining.cpu, monotonic, process_time)
        self._learner = Learner(settings, time(), self._account.spend)
        self._report_at = 0.0
        self._path = Path(path) if path else None
        self._unsaved = self._save_failed = False
        self._save_after = 0.0
        self._saved_at, self._promising = -math.inf, -1  # as of the last save
        self._cost, self._discoveries = _FIRST_COST, 0
        self._logged = self._mined = self._reported = 0
        self._share = share
        self._unpublished: Changes = {}
        self._publish(self._restore() or self._adopt(shared), None)

    def handle(self, kind: str, *fields: Any) -> None:
        if kind == "settings":
            self._learner.configure(Settings.model_validate(fields[0]))
            self._account.share = self._learner.settings.mining.cpu
        else:
            self._learner.add(fields[0], time())
            self._logged += len(fields[0])
            self._account.charge(fields[1])
            self._step()

    def work(self) -> None:
        start = monotonic()
        if self._learner.due(time()):
            changes = self._learner.mine(time())
            self._unsaved |= bool(changes)
            # Saved first, so that a version which has been seen outlives a kill.
            self._save_if_time()
            self._mined = self._logged
            self._publish(changes, monotonic() - start)
        elif self._learner.idle and self._reported != self._logged:
            self._reported = self._logged
            _send("idle", self._logged)
        self._save_if_time()
        self._settle()

    def save(self) -> None:
        if not (self._unsaved and (self._path or self._share)):
            return
        start, cpu = monotonic(), process_time()
        data = saved.dumps(self._learner.snapshot())
        if self._share:
            _send("share", data)
        try:
            if self._path:
                saved.save(self._path, data)
        except OSError as error:
            if not self._save_failed:
                problem = f"cannot save the model to {self._path}: {error.strerror}"
                _send("log", logging.WARNING, f"{problem}; set mining.model_file")
            self._save_failed, self._save_after = True, start + 60
        else:
            self._unsaved = self._save_failed = False
            pause = (process_time() - cpu) / (_SAVING_SHARE * self._account.share)
            self._save_after = start + max(pause, self._share * len(data) / _SHARING_RATE)

    def _step(self) -> None:
        """Revise before so much is waiting that it would take longer than the account allows."""
        progress = self._learner.progress()
        if progress is None:
            return
        most = max(self._account.burst / 2 / self._cost, _LEAST_STEP)
        start, cpu = monotonic(), process_time()
        publish = start >= self._published_at + _STEP_VERSIONS
        if progress.urgent or (
            progress.unrevised >= most and (publish or not self._account.hurried)
        ):
            self._unpublished |= self._learner.revise()
            self._unsaved |= bool(self._unpublished)
            cost = (process_time() - cpu) / max(progress.unrevised, _LEAST_STEP)
            self._cost += (cost - self._cost) / 4
            if publish and self._unpublished:
                self._publish({}, monotonic() - start)

    def _settle(self) -> None:
        """All that it takes is learned and published, so it keeps to its share by taking less."""
        account, behind = self._account, self._account.behind
        progress = self._learner.progress()
        if progress is None or progress.discoveries != self._discoveries:
            self._discoveries = progress.discoveries if progress else 0
            account.hurry()
        account.settle()
        if account.behind != behind or monotonic() >= self._report_at:
            self._report_at = monotonic() + _REPORT
            _send("account", account.behind, process_time())

    def _adopt(self, shared: bytes | None) -> Changes:
        if shared is None:
            return {}
        try:
            changes = self._learner.restore(saved.read(io.BytesIO(shared), "the shared model"))
        except saved.ModelError as error:
            _send("log", logging.WARNING, f"{error}; learning afresh and sharing nothing")
            self._share = False
            return {}
        _send("log", logging.INFO, f"loaded {len(changes)} model entries from Redis")
        return changes

    def _save_if_time(self) -> None:
        now, progress = monotonic(), self._learner.progress()
        if not self._unsaved or now < self._save_after:
            return
        promising = progress.promising if progress else self._logged
        if not progress or promising != self._promising or now >= self._saved_at + _FRUITLESS_SAVES:
            self._saved_at, self._promising = now, promising
            with self._account.indivisible():
                self.save()

    def _restore(self) -> Changes:
        if self._path is None:
            return {}
        try:
            changes = self._learner.restore(saved.load(self._path))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, saved.ModelError) as error:
            # It may be a later release's model, or not a model at all.
            outcome = "learning afresh and saving nothing; move the file or set mining.model_file"
            _send("log", logging.ERROR, f"{error}; {outcome}")
            self._path = None
            return {}
        _send("log", logging.INFO, f"loaded {len(changes)} model entries from {self._path}")
        return changes

    def _publish(self, changes: Changes, seconds: float | None) -> None:
        changes, self._unpublished = self._unpublished | changes, {}
        self._published_at = monotonic()
        for piece in pieces(changes):
            _send("piece", piece)
        _send("commit", {"size": self._learner.size, "seconds": seconds, "logged": self._mined})


def _send(*message: Any) -> None:
    data = memoryview(msgpack.packb(message))
    with contextlib.suppress(BrokenPipeError):  # The proxy has gone; the input ends next.
        while data:
            data = data[os.write(sys.stdout.fileno(), data) :]


def main() -> None:
    gc.set_threshold(200_000, 20, 100)  # It holds many lists, and makes few cycles.
    # A terminal or service manager signals the whole group. The proxy says when to stop.
    for number in signal.SIGINT, signal.SIGHUP, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    worker: Worker | None = None
    while True:
        if select.select([sys.stdin], [], [], _POLL)[0]:
            data = os.read(sys.stdin.fileno(), 2**20)
            if not data:
                break
            unpacker.feed(data)
        for kind, *fields in unpacker:
            if worker is None:
                worker = Worker(Settings.model_validate(fields[0]), *fields[1:])
            else:
                worker.handle(kind, *fields)
        if worker:
            worker.work()
    if worker:
        worker.save()


if __name__ == "__main__":
    main()
