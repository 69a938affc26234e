"""Learning from each read, and choosing what to fetch before it is asked for."""

from collections.abc import Iterable, Sequence

from palpatine.cache.entry import Entry
from palpatine.mining import checksum
from palpatine.mining.eviction import ADVISERS
from palpatine.mining.heuristics.base import Prediction
from palpatine.mining.items import CELLS, PAUSE, prefix_of
from palpatine.mining.streams import Stream

from .account import AFTER_WRITE
from .advice import Advice
from .cells import short_cells
from .dispatcher import Dispatcher
from .engine import Engine
from .metrics import HIT, JOINED, MISS
from .prefetcher import Batch, Prefetcher
from .routes import Route, Routes, TableState, view_in

# Stream numbers and items that the log holds before it is handed on.
_LOG_BATCH = 4096
_MAX_DECODED = 32768
# Predictions in a row that may each be found in the reply to the last.
_MAX_CHAIN = 4
_REREAD_VIEWS = 4


class Predictor:
    def __init__(self, engine: Engine, prefetcher: Prefetcher) -> None:
        self._engine = engine
        self.cache, self.governor, self.log = engine.cache, engine.governor, engine.log
        self._dispatcher = Dispatcher(engine, prefetcher, self.replied)
        adviser = ADVISERS.get(engine.settings.cache.policy)
        self.advice = Advice(engine, prefetcher, adviser[0]) if adviser else None
        self._used = 0
        self._hit, self._joined, self._miss = HIT, JOINED, MISS
        self.configure()

    def configure(self) -> None:
        """Take up the engine's settings."""
        self.settings = settings = self._engine.settings
        self._session_gap = settings.mining.session_gap
        self._cell_values = settings.prefetch.cell_values
        self._dispatcher.batch_size = settings.prefetch.batch

    def tick(self, now: float, cpu: float) -> None:
        """It runs ten times a second. `cpu` is the share of that time that the process was busy."""
        self._engine.allowance.tick(cpu)
        self._dispatcher.expire()
        if self.advice:
            self.advice.preload(now)

    def riders(self, route: Route, now: float) -> Batch | None:
        """Return predicted rows of this route, with their tokens, to share a miss's call."""
        return self._dispatcher.riders(route, now)

    def _note(self, stream: Stream, route: Route, row: bytes, outcome: int, now: float) -> int:
        """Log a read and measure the predictions of it. Return its item's CRC-32, or 0."""
        if route.heuristic is None and self.advice is None:
            return 0
        log, item, governor = self.log, route.prefix + row, self.governor
        if now - stream.last_read > self._session_gap:
            stream.contexts = None
            log.append(stream.label)
            log.append(PAUSE)
        stream.last_read = now
        log.append(stream.label)
        log.append(item)
        if len(log) >= _LOG_BATCH:
            self._engine.outlet.take_log(log)
        if self.advice is not None:
            self.advice.read(route.routes, item, now)
        if route.heuristic is None:
            return 0
        key, stream.item = checksum.crc(item, 0), item
        governor.read(stream)
        if outcome != self._hit:
            if self.cache.used > self._used:
                route.account.used(self.cache.used - self._used)
                self._used = self.cache.used
            route.account.needed(1)
            governor.needed(key, stream, outcome >= self._miss, outcome == self._joined)
            if type(route) is Route:
                route.state.missed = route.prefix
        return key

    def observe(
        self, stream: Stream, route: Route, row: bytes, outcome: int, now: float, more: bool = False
    ) -> None:
        """Learn from a read, and prefetch what should follow it.

        With `more`, another row of the same batch comes next, and their predictions share calls.
        """
        key, dispatcher = self._note(stream, route, row, outcome, now), self._dispatcher
        heuristic = route.heuristic
        if heuristic is not None and route.account.predicts(now):
            dispatcher.price = route.account.price(0, False, now)
            carrier = route if outcome == self._miss else None
            dispatcher.begin(stream, route.routes, carrier, outcome == self._hit, now, 1)
            dispatcher.together |= more
            heuristic.predict(stream, route.prefix, row, key, dispatcher)
        if not more:
            dispatcher.finish()

    def replied(
        self, stream: Stream, route: Route, row: bytes, body: bytes, now: float, depth: int = 0
    ) -> None:
        """Look in a reply for later keys. `depth` counts the predictions that led to it."""
        heuristic, dispatcher, sampler = route.heuristic, self._dispatcher, route.sampler
        if heuristic is None or len(body) > _MAX_DECODED or not self._cell_values:
            return
        sample = heuristic.samples_cells and not depth and sampler.takes(now)
        follow = depth < _MAX_CHAIN and heuristic.reads_cells(route.prefix, row, dispatcher)
        if not (sample or follow):
            return
        cells = short_cells(route.shape, body)
        if sample and cells:
            self.log.extend((CELLS, (route.prefix + row, cells)))
        if follow:
            dispatcher.begin(stream, route.routes, None, False, now, depth + 1)
            heuristic.follow(route.prefix, row, cells, dispatcher)
            dispatcher.finish()

    def rereads(self, state: TableState, rows: Sequence[bytes]) -> list[Prediction]:
        """Before a write: the reads to make after it, should that prove to pay.

        Rows that are hot, cached, only predicted or absent are each measured apart.
        """
        usual = state.missed
        predictions: list[Prediction] = []
        heuristic = self._engine.heuristics.get(self.settings.heuristic(state.name))
        if heuristic is None or not heuristic.rereads or len(rows) > self._dispatcher.batch_size:
            return predictions
        rewritten = self.governor.sources.rewritten
        for row in rows:
            entries = [entry for entry in state.rows.entries(row) if type(entry) is Entry]
            for entry in entries[:_REREAD_VIEWS]:
                source = rewritten(state.name, -1 if entry.prefetched else entry.reads)
                prefix = prefix_of(state.name, view_in(entry.shape))
                predictions.append(Prediction(source, prefix, row, 2, b"rewritten"))
            if not entries and usual is not None:
                predictions.append(
                    Prediction(rewritten(state.name, -2), usual, row, 2, b"rewritten")
                )
        return predictions

    def prefetch(
        self, stream: Stream, routes: Routes, predictions: Iterable[Prediction], now: float
    ) -> None:
        """After a write, send those of its `rereads` that are worth it."""
        dispatcher = self._dispatcher
        dispatcher.begin(stream, routes, None, False, now, 1)
        dispatcher.kind = AFTER_WRITE
        for source, prefix, row, level, origin in predictions:
            dispatcher.offer(source, prefix, row, level, origin)
        dispatcher.finish()
