"""Writing accesses to rotating trace files, off the event loop."""

import asyncio
import contextlib
import gzip
import hmac
import logging
import os
import secrets
from datetime import UTC, datetime
from pathlib import Path
from time import time

from palpatine.config.settings import Trace
from palpatine.mining import traces
from palpatine.mining.traces import Access

from ..core.metrics import Metrics
from ..net.clock import clock

log = logging.getLogger(__name__)

# Accesses, and bytes of their keys, waiting to be written. More are dropped and counted.
MAX_WAITING, MAX_WAITING_BYTES = 200_000, 16 * 2**20
_PATTERN = "palpatine-*.csv.gz"
_SALT = ".salt"


class Recorder:
    def __init__(self, settings: Trace, metrics: Metrics) -> None:
        self.settings, self._metrics = settings, metrics
        self._waiting: list[Access] = []
        self._bytes = 0
        self._file: Path | None = None
        self._failing = False
        self._writing = asyncio.Lock()

    def add(self, access: Access) -> None:
        if len(self._waiting) < MAX_WAITING and self._bytes < MAX_WAITING_BYTES:
            self._waiting.append(access)
            self._bytes += len(access.row)
        else:
            self._metrics.traced["dropped"] += 1

    async def flush(self) -> None:
        accesses, settings = self._waiting, self.settings
        self._waiting, self._bytes = [], 0
        if not accesses or settings.directory is None:
            return
        try:
            async with self._writing:
                await asyncio.to_thread(
                    self._write, accesses, settings.directory.expanduser(), settings
                )
        except OSError as error:
            if not self._failing:
                log.warning("cannot record to %s: %s", settings.directory, error.strerror)
            self._failing, self._file = True, None
        else:
            self._failing = False
        self._metrics.traced["dropped" if self._failing else "written"] += len(accesses)

    def _write(self, accesses: list[Access], folder: Path, settings: Trace) -> None:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        salt, offset = _salt(folder) if settings.hash_keys else None, time() - clock()
        accesses = [
            a._replace(time=a.time + offset, row=_hashed(salt, a.row) if salt else a.row)
            for a in sorted(accesses, key=lambda access: access.time)
            if a.row
        ]
        limit = min(settings.file_size, settings.max_size // 2)
        step = min(max(limit // 200, 1), 5000)
        for at in range(0, len(accesses), step):
            # Each piece is a whole gzip member, so a file can be read while it grows.
            piece = gzip.compress(traces.lines(accesses[at : at + step]).encode(), 3)
            size = self._size(folder)
            if size is None or self._file is None or size + len(piece) > limit:
                _make_room(folder, settings.max_size - limit)
                self._file = folder / _PATTERN.replace(
                    "*", f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
                )
                piece = gzip.compress(traces.HEADER.encode()) + piece
            _append(self._file, piece)

    def _size(self, folder: Path) -> int | None:
        with contextlib.suppress(FileNotFoundError):
            if self._file and self._file.parent == folder:
                return self._file.stat().st_size
        return None


def _append(path: Path, data: bytes) -> None:
    """A full disk leaves the file as it was. It holds row keys, so only its owner may read it."""
    with open(path, "ab", 0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        size, rest = file.tell(), memoryview(data)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            if size:
                file.truncate(size)
            else:
                path.unlink()
            raise


def _make_room(folder: Path, most: int) -> None:
    for path in sorted(folder.glob(_PATTERN), reverse=True):
        most -= path.stat().st_size
        if most < 0:
            path.unlink(missing_ok=True)


def _salt(folder: Path) -> bytes:
    """It is kept beside the traces, so that a key has one hash across restarts."""
    if not (folder / _SALT).exists():
        _append(folder / _SALT, secrets.token_bytes(32))
    return (folder / _SALT).read_bytes() or b"\0"


def _hashed(salt: bytes, row: bytes) -> bytes:
    return traces.HASHED + hmac.digest(salt, row, "sha256")[:10].hex().encode()
