"""The server's own engine and learner, on a virtual clock."""

from collections.abc import Callable
from typing import Any

from palpatine.config.settings import Settings
from palpatine.mining.learner import Learner
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.metrics import HIT, JOINED, PREFETCH_HIT, Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.core.replay import Replay, blank_shape, weigh_size

from .trace import Capacity, Score, Trace

Advance = Callable[[int], None]  # hears how many more accesses have been replayed
_STRIDE = 4096


class _ToLearner(Outlet):
    def __init__(self, learner: Learner, now: float) -> None:
        self._learner, self.now = learner, now

    def take_log(self, log: list[Any]) -> None:
        self._learner.add(log, self.now)
        if (progress := self._learner.progress()) and progress.urgent:
            self._learner.revise()
        log.clear()


def replay(
    name: str,
    trace: Trace,
    capacity: Capacity,
    settings: Settings,
    latency: float = 0,
    advance: Advance = lambda count: None,
) -> Score:
    settings = settings.vary("cache", size=capacity.amount, audit=0).model_copy(
        update={"mode": "serve"}
    )
    learner = Learner(settings, trace.accesses[0].time)
    outlet = _ToLearner(learner, trace.accesses[0].time)
    weigh = (lambda *_: 1) if capacity.in_entries else weigh_size
    engine = Engine(settings, Metrics(), outlet, weigh=weigh, shape_of=blank_shape)
    used_before = 0
    sizes, score, log = trace.sizes, Score(name), engine.log
    player = Replay(engine, lambda prefix, row: sizes.get(prefix + row, trace.usual_size))
    player.latency = latency
    engine.model.entries = learner.entries
    for at, (access, item) in enumerate(zip(trace.accesses, trace.items, strict=True)):
        if learner.due(access.time, len(log) // 2):
            outlet.take_log(log)
            if learner.due(access.time):
                learner.mine(access.time)
                engine.model.version += 1
                score.model_bytes = max(score.model_bytes, learner.size)
        outlet.now = access.time
        if at == trace.scored_from:
            engine.metrics.prefetches.clear()
            player.fetched.clear()
            used_before = engine.cache.used + engine.cache.used_refreshes
        outcome = player.step(access)
        if item and at >= trace.scored_from:
            hit = outcome in (HIT, PREFETCH_HIT)
            score.read(sizes[item], hit)
            score.joins += outcome == JOINED
            if 2 * at >= trace.scored_from + len(trace.items):
                score.late_reads += 1
                score.late_served += hit or outcome == JOINED
            counts = score.by_table[access.table]
            counts["reads"] += 1
            counts["hits"] += hit
            counts["joins"] += outcome == JOINED
            counts["direct"] += access.latency or latency
            counts["waited"] += player.waited
            counts[player.cause] += not hit and outcome != JOINED
        if not (at + 1) % _STRIDE:
            advance(_STRIDE)
    for table, counts in score.by_table.items():
        counts["fetched"] = player.fetched[table]
    score.fetched = player.fetched.total()
    score.prefetched, score.used = (
        engine.metrics.prefetches["issued"],
        engine.cache.used + engine.cache.used_refreshes - used_before,
    )
    return score
