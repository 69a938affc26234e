"""Learning from each read, and choosing what to fetch before it is asked for."""

from collections.abc import Iterable, Sequence

from palpatine.cache.entry import Entry
from palpatine.mining.eviction import ADVISERS
from palpatine.mining.governor import REWRITTEN
from palpatine.mining.heuristics.base import Stream
from palpatine.mining.items import CELLS, PAUSE, Prediction, prefix_of

from .advice import Advice
from .cells import short_cells
from .engine import Engine
from .metrics import HIT, JOINED, MISS
from .prefetcher import Batch, Prefetcher
from .routes import Route, Routes, TableState

# Stream numbers and items that the log holds before it is handed on.
_LOG_BATCH = 4096
_MAX_DECODED = 32 * 1024
# Predictions in a row that may each be found in the reply to the last.
MAX_CHAIN = 4
_REREAD_VIEWS = 4


class Predictor:
    def __init__(self, engine: Engine, prefetcher: Prefetcher) -> None:
        self._engine, self._prefetcher = engine, prefetcher
        self.cache, self.governor, self.log = engine.cache, engine.governor, engine.log
        adviser = ADVISERS.get(engine.settings.cache.policy)
        self.advice = Advice(engine, prefetcher, adviser[0]) if adviser else None
        self._used = 0
        self.sharing = False  # Whether a miss should wait to be observed, and take riders.
        self.configure()

    def configure(self) -> None:
        """Take up the engine's settings."""
        self.settings = self._engine.settings
        self._session_gap = self.settings.mining.session_gap

    def tick(self, now: float, cpu: float) -> None:
        """It runs ten times a second. `cpu` is the share of that time that the process was busy."""
        if self.advice:
            self.advice.preload(now)

    def riders(self, route: Route, now: float) -> Batch | None:
        """Return predicted rows of this route, with their tokens, to share a miss's call."""
        return None

    def fetched(self, seconds: float, rows: int, in_flight: int, now: float) -> None:
        """Note how long HBase took over some rows, and the calls that it still has under way."""
        if rows == 1:
            self.governor.timed(seconds, now)

    def observe(self, stream: Stream, route: Route, row: bytes, outcome: int, now: float) -> None:
        """Learn from a read, and prefetch what should follow it."""
        while self._used < self.cache.used:
            self._used += 1
            self.governor.used("")
        if route.heuristic is None and self.advice is None:
            return
        log, item = self.log, route.prefix + row
        if now - stream.last_read > self._session_gap:
            stream.contexts = []
            log += stream.number, PAUSE
        stream.last_read = now
        log += stream.number, item
        if len(log) >= _LOG_BATCH:
            self._engine.outlet.take_log(log)
        if self.advice:
            self.advice.read(route.routes, item, now)
        if route.heuristic is None:
            return
        stream.reads += 1
        stream.item = item
        if outcome != HIT:
            self.governor.needed(item, stream, outcome >= MISS, outcome == JOINED)
        if predictions := route.heuristic.predict(stream, route.prefix, row):
            self.prefetch(stream, route.routes, predictions, now)

    def replied(
        self, stream: Stream, route: Route, row: bytes, body: bytes, now: float, depth: int = 0
    ) -> None:
        """Look in a reply for later keys. `depth` counts the predictions that led to it."""
        heuristic = route.heuristic
        if heuristic is None or len(body) > _MAX_DECODED or not self.settings.prefetch.cell_values:
            return
        sample = heuristic.samples_cells and not depth and route.sampler.takes(now)
        follow = depth < MAX_CHAIN and heuristic.reads_cells(route.prefix)
        if not (sample or follow):
            return
        cells = short_cells(route.shape, body)
        if sample and cells:
            self.log += CELLS, (route.prefix + row, cells)
        if follow and (predictions := heuristic.follow(route.prefix, row, cells)):
            self.prefetch(stream, route.routes, predictions, now, depth + 1)

    def rereads(self, state: TableState, rows: Sequence[bytes]) -> list[Prediction]:
        """Before a write: the reads to make after it, should that prove to pay for this table."""
        heuristic = self._engine.heuristics.get(self.settings.heuristic(state.name))
        if heuristic is None or not heuristic.rereads or len(rows) > self.settings.prefetch.batch:
            return []
        source = f"{REWRITTEN} {state.name.decode(errors='replace')}"
        return [
            Prediction(prefix_of(state.name, entry.shape[1:]), row, 2, source, 0)
            for row in rows
            for entry in state.rows.entries(row)[:_REREAD_VIEWS]
            if not entry.prefetched and type(entry) is Entry
        ]

    def prefetch(
        self,
        stream: Stream,
        routes: Routes,
        predictions: Iterable[Prediction],
        now: float,
        depth: int = 1,
    ) -> None:
        """Take tokens for the predictions that are worth it, and send them.

        The next read goes alone, so that it comes back soonest. The rest go in a call a table.
        """
        cache, governor, size = self.cache, self.governor, self.settings.prefetch.batch
        batches: list[Batch] = []
        filling: dict[bytes, Batch] = {}
        prefix, route, room, left = b"", None, None, 0
        for prediction in predictions:
            if prediction.prefix != prefix:
                route = routes.find(prefix := prediction.prefix)
            if route is None or route.heuristic is None:
                continue
            row = prediction.row
            entry = route.fresh(row, now)
            if entry is not None:
                if entry.prefetched:
                    cache.renew(entry)
                continue
            rows = route.rows
            if rows.pending(row, route.key) or route.shut(now) or not 0 < len(row) < 2**15:
                continue
            if room is None:
                room, left = self._prefetcher.room(), cache.prefetch_slots()
            shareable = prediction.level > 1 or len(batches) >= room // 2
            batch = filling.get(route.prefix) if shareable else None
            if not left or (batch is None and len(batches) >= room):
                governor.withheld["busy"] += 1
            elif not rows.held(row) and governor.admit(prediction, stream, now):
                fill = rows.begin(row, route.key, now, True)
                if fill is None:  # Another worker has just begun to write it.
                    continue
                fill.depth = depth
                left -= 1
                if batch is None:
                    batches.append(batch := [])
                    if shareable and route.shape.batches:
                        filling[route.prefix] = batch
                batch.append((route, fill))
                if len(batch) >= size:
                    filling.pop(route.prefix, None)
        for batch in batches:
            self._engine.metrics.prefetches["issued"] += len(batch)
            self._prefetcher.send(batch, stream, self.replied)
