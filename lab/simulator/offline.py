"""Learning from traces of any length, with no cache."""

import math
from collections.abc import Sequence
from pathlib import Path

from rich.progress import Progress

from palpatine.cache.entry import OVERHEAD
from palpatine.config.settings import Settings
from palpatine.mining import traces
from palpatine.mining.eviction import ADVISERS
from palpatine.mining.eviction.base import Adviser
from palpatine.mining.items import ALL_STREAMS, PAUSE, prefix_of
from palpatine.mining.learner import Learner
from palpatine.mining.model import Model
from palpatine.mining.sessions import MAX_STREAMS
from palpatine.mining.traces import HASHED, TraceError
from palpatine.proxy.core.replay import DEFAULT_SIZE

_BATCH, _BATCHES_A_ROUND = 2000, 100


def learn(paths: Sequence[Path], settings: Settings, progress: Progress) -> Learner:
    learner, task = (
        Learner(settings.vary("mining", once=False), 0),
        progress.add_task("mining", total=None),
    )
    streams: dict[str, tuple[int, float]] = {}  # by client: its number, and its last read
    log: list[int | bytes] = []
    reads, now = 0, 0.0
    adviser = ADVISERS.get(settings.cache.policy, [Adviser])[0](Model(), log)
    for path in traces.files_in(paths):
        for access in traces.read(path):
            if access.row.startswith(HASHED):
                raise TraceError(
                    f"{path} has hashed keys, and a model of those would fetch nothing"
                )
            if access.write:
                continue
            if len(streams) >= MAX_STREAMS:
                streams.clear()
                log += ALL_STREAMS, PAUSE
            reads, now = reads + 1, access.time
            number, last = streams.get(access.client, (reads, -math.inf))
            streams[access.client] = number, now
            log += (number, PAUSE) if now - last > settings.mining.session_gap else ()
            prefix, adviser.time = prefix_of(access.table, access.view), now
            log += number, prefix + access.row
            adviser.bonus(prefix, access.row, OVERHEAD + (access.size or DEFAULT_SIZE))
            if not reads % _BATCH:
                learner.add(log, now)
                log.clear()
                progress.update(task, description=f"mining: {reads:,} reads")
            if not reads % (_BATCH * _BATCHES_A_ROUND):
                learner.mine(now)
    if not reads:
        raise TraceError("the trace holds no reads")
    learner.add(log, now)
    learner.mine(now)
    return learner
