"""The proxy's end of the mining worker. Nothing here ever waits on behalf of a client."""

import asyncio
import contextlib
import logging
import math
import sys
from collections.abc import Callable
from time import thread_time
from typing import Any

import msgpack

from palpatine.config.settings import Settings
from palpatine.mining.items import ALL_STREAMS, CELLS, FEATURES, PAUSE

from ..core.engine import Engine
from ..net.clock import clock
from ..net.tasks import spawn

log = logging.getLogger(__name__)

_FIRST_RETRY, _LAST_RETRY = 0.2, 30.0
_TIME_TO_SAVE = 10.0
_BATCH_DELAY = 0.1
# It is behind for this long after it last dropped reads, and says so at most this often.
_BEHIND, _REMINDER = 10.0, 600.0


def for_learning(settings: Settings) -> dict[str, Any]:
    """The settings that bear on what is learned and cached. They hold no secret."""
    sections = {"cache", "eviction", "prefetch", "mining", "tables"}
    unneeded: Any = {"cache": {"coherence"}, "tables": {"__all__": {"coherence"}}}
    return settings.model_dump(mode="json", include=sections, exclude=unneeded)


class Miner:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._process: asyncio.subprocess.Process | None = None
        self._supervisor: asyncio.Task[None] | None = None
        self._path = engine.settings.model_path
        self._stopping = False
        self._resting = False  # The worker has used its share of a core for now.
        self._dropped_at = self._warned_at = -math.inf
        self.cpu_seconds = self._earlier_cpu = 0.0  # of every worker so far, and those that ended
        self._spent = 0.0  # of this process's own CPU, not yet charged to the worker's share
        self._gap: list[int | bytes] = []
        self._sent = self._mined = 0  # entries of the log, by this worker
        self.loaded = asyncio.Event()  # The saved model is in use, or there is none.
        self.share: Callable[[bytes], None] | None = None
        self._shared: bytes | None = None

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def behind(self) -> bool:
        """Whether it learns from only a sample of the reads."""
        return clock() - self._dropped_at < _BEHIND

    @property
    def backlog(self) -> int:
        """About how many logged reads the model does not reflect yet."""
        return (self._sent - self._mined + len(self._engine.log)) // 2

    def start(self, shared: bytes | None = None) -> None:
        """`shared` is a model file to begin with, if there is no saved one."""
        self._shared = shared
        self._supervisor = spawn(self._supervise())
        self._flush_regularly()

    async def stop(self) -> None:
        self._stopping = True
        process = self._process
        if process and process.stdin and self._supervisor:
            process.stdin.close()
            await asyncio.wait([self._supervisor], timeout=_TIME_TO_SAVE)
        if self._supervisor:
            self._supervisor.cancel()
            await asyncio.wait([self._supervisor])

    def configure(self, settings: Settings) -> None:
        self._send("settings", for_learning(settings))

    def flush(self, reads: list[Any]) -> None:
        if reads:
            start, spent, self._spent = thread_time(), self._spent, 0.0
            dropped = self._resting or not self._send(
                "reads", self._gap + reads, spent, droppable=True
            )
            if dropped:
                self._drop(reads)
                self._spent = spent
            else:
                self._sent += len(self._gap) + len(reads)
                self._spent = thread_time() - start
            self._gap = [ALL_STREAMS, PAUSE] if dropped else []
            reads.clear()

    def _drop(self, reads: list[Any]) -> None:
        streams = reads[::2]
        others = streams.count(CELLS) + streams.count(FEATURES) + reads.count(PAUSE)
        self._engine.metrics.mining_dropped += len(streams) - others
        if self._process is None or self._stopping:
            return
        self._dropped_at = now = clock()
        if now - self._warned_at >= _REMINDER:
            self._warned_at = now
            log.warning(
                "the miner is behind, and learns from a sample of the reads: %s",
                f"it has used its {self._engine.settings.mining.cpu:.0%} of a core (mining.cpu)"
                if self._resting
                else "its queue is full (mining.queue), so the host may be short of CPU",
            )

    def _flush_regularly(self) -> None:
        self.flush(self._engine.log)
        if not self._stopping:
            asyncio.get_running_loop().call_later(_BATCH_DELAY, self._flush_regularly)

    def _send(self, *message: Any, droppable: bool = False) -> bool:
        pipe = self._process and self._process.stdin
        if not pipe or pipe.is_closing():
            return False
        queued = pipe.transport.get_write_buffer_size()
        if droppable and queued >= self._engine.settings.mining.queue:
            return False
        pipe.write(msgpack.packb(message))
        return True

    async def _supervise(self) -> None:
        retry = _FIRST_RETRY
        while True:
            started = clock()
            try:
                problem = f"it ended with status {await self._run()}"
            except (OSError, ValueError) as error:
                problem = repr(error)
            self.loaded.set()
            if self._stopping:
                return
            retry = _FIRST_RETRY if clock() - started > 2 else min(2 * retry, _LAST_RETRY)
            log.warning("restarting the mining worker: %s", problem)
            self._engine.metrics.miner_restarts += 1
            await asyncio.sleep(retry)

    async def _run(self) -> int:
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", "palpatine.mining.worker", stdin=pipe, stdout=pipe
        )
        assert process.stdout
        self._process, self._sent, self._mined = process, 0, 0
        self._resting, self._earlier_cpu = False, self.cpu_seconds
        log.info("the mining worker is process %d", process.pid)
        path, shared, self._shared = self._path and str(self._path), self._shared, None
        self._send("start", for_learning(self._engine.settings), path, bool(self.share), shared)
        self._engine.model.restart()
        unpacker = msgpack.Unpacker(strict_map_key=False, max_buffer_size=0)
        try:
            while data := await process.stdout.read(65536):
                unpacker.feed(data)
                while self._work(unpacker):
                    await asyncio.sleep(0)
            return await process.wait()
        finally:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()

    def _work(self, unpacker: msgpack.Unpacker) -> bool:
        """Take one slice of what the worker has sent, and say whether there was any."""
        start = thread_time()
        more = self._engine.model.catch_up()
        if not more and (message := next(unpacker, None)):
            self._handle(message[0], message[1:])
            more = True
        self._spent += thread_time() - start
        return more

    def _handle(self, kind: str, fields: list[Any]) -> None:
        model = self._engine.model
        if kind == "log":
            log.log(fields[0], "%s", fields[1])
        elif kind == "share" and self.share:
            self.share(fields[0])
        elif kind == "account":
            self._resting, self.cpu_seconds = fields[0], self._earlier_cpu + fields[1]
        elif kind == "idle":
            self._mined = fields[0]
        elif kind == "piece":
            model.stage(fields[0])
        else:
            size, seconds = fields[0]["size"], fields[0]["seconds"]
            self.loaded.set()
            if seconds is not None:
                self._engine.metrics.mining_seconds.observe(seconds)
            elif not size:  # A new worker with no saved model leaves the old one in use.
                return
            model.commit(size)
            self._mined = fields[0]["logged"]
