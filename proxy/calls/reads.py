"""The read path: from the cache, from a fetch under way, or from HBase."""

import asyncio

from palpatine.cache.entry import Entry
from palpatine.cache.table import Fill
from palpatine.mining.items import prefix_of
from palpatine.mining.traces import Access

from ..core.caller import Caller
from ..core.engine import Batch, Engine
from ..core.metrics import BYPASS, HIT, JOINED, MISS
from ..core.routes import Route, Routes
from ..net.clock import clock
from ..net.link import concatenate
from ..upstream.gateways import Gateways, Trip
from ..wire.message import SMALL, SUCCESS, Message
from ..wire.methods import Read
from ..wire.reads import parse_read
from ..wire.shapes import Shape
from .fetcher import Fetcher

# A batch was read all at once, so only its first rows count as reads that follow one another.
_OBSERVED_IN_BATCH = 16


class Reads:
    def __init__(self, engine: Engine, gateways: Gateways, fetcher: Fetcher) -> None:
        self._engine, self._gateways, self._fetcher = engine, gateways, fetcher

    async def serve(self, call: Message, method: Read, caller: Caller, routes: Routes) -> Message:
        engine = self._engine
        read, start = parse_read(engine.service, call, method), clock()
        cacheable = caller.identity is None and read.rows <= engine.settings.limits.batch_rows
        asked = (cacheable and read.keys) or []
        keys = [(r, row) for s, row in asked if (r := routes.find(prefix_of(read.table, s.text)))]
        if read.carvable and asked:
            routes.remember(call, read.table, keys[0][0] if keys else None)
        if not keys or len(keys) < read.rows:
            reply = await self._bypass(call, caller, read.table, read.rows)
        elif method.many:
            reply = await self._batch(call, caller, keys)
        else:
            return await self.point(call, caller, *keys[0])
        if engine.tap and reply.outcome == SUCCESS:
            took = None if keys else (clock() - start) / max(len(asked), 1)
            for shape, row in asked:
                self._tap(caller, start, read.table, shape, row, reply.size // len(asked), took)
        return reply

    def hit(self, caller: Caller, route: Route, entry: Entry, now: float) -> None:
        """All that follows from answering a point read with an entry."""
        engine = self._engine
        engine.observe(caller, route, entry.row, outcome := engine.use(route, entry), now)
        if caller.alert or not engine.dozing:
            engine.replied(caller, route, entry.row, entry.body, now)
        if outcome == HIT and not engine.dozing:
            engine.pace.note(now, clock())
        if engine.tap:
            self._tap(caller, now, route.state.name, route.shape, entry.row, len(entry.body), None)

    async def point(self, call: Message, caller: Caller, route: Route, row: bytes) -> Message:
        engine, now = self._engine, clock()
        if entry := route.fresh(row, now):
            self.hit(caller, route, entry, now)
            return call.answer(entry.body)
        loop, took = asyncio.get_running_loop(), None
        if route.shut(now):
            reply = await self._bypass(call, caller, route.state.name, 1)
        else:
            # This runs once the client's own call has gone out.
            expected = JOINED if route.joinable(row, now) else MISS
            loop.call_soon(engine.observe, caller, route, row, expected, now)
            reply, outcome = await self._miss(call, route, row, now)
            took = None if outcome == JOINED else clock() - now
            if reply.size <= SMALL and reply.outcome == SUCCESS:
                loop.call_soon(engine.replied, caller, route, row, bytes(reply.body), clock())
        if engine.tap and reply.outcome == SUCCESS:
            self._tap(caller, now, route.state.name, route.shape, row, reply.size, took)
        return reply

    async def _miss(
        self, call: Message, route: Route, row: bytes, now: float
    ) -> tuple[Message, int]:
        outcome = JOINED
        try:
            if fill := route.joinable(row, now):
                self._fetcher.enlist(fill)
                if (joined := await self._fetcher.join(fill)) is not None:
                    return call.answer(joined), outcome
            outcome = MISS
            if fill := route.rows.begin(row, route.key, clock()):
                return (await self._fetcher.fetch([(route, fill)], call, point=True))[0], outcome
            outcome = BYPASS
            return await self._gateways.call(call, Trip(repeatable=True)), outcome
        finally:
            route.state.counts[outcome] += 1

    def _tap(
        self,
        caller: Caller,
        when: float,
        table: bytes,
        shape: Shape,
        row: bytes,
        size: int,
        took: float | None,
    ) -> None:
        if self._engine.tap and row:
            self._engine.tap(
                Access(when, str(caller.number), False, table, row, size, shape.text, took)
            )

    async def _batch(
        self, call: Message, caller: Caller, keys: list[tuple[Route, bytes]]
    ) -> Message:
        engine, now, state = self._engine, clock(), keys[0][0].state
        if keys[0][0].shut(now):
            return await self._bypass(call, caller, state.name, len(keys))
        bodies: dict[tuple[Route, bytes], bytes | None] = {}
        outcomes: dict[tuple[Route, bytes], int] = {}
        joins: Batch = []
        fetches: Batch = []
        uncounted = []
        for key in keys:
            route, row = key
            if entry := route.fresh(row, now):
                bodies[key] = entry.body
                outcomes.setdefault(key, engine.use(route, entry))
                continue
            uncounted.append(key)
            if key in outcomes:
                continue
            if fill := route.joinable(row, now):
                self._fetcher.enlist(fill)
                joins.append((route, fill))
                outcomes[key] = JOINED
            else:
                fill = route.rows.begin(row, route.key, now)
                outcomes[key] = MISS if fill else BYPASS
                fetches.append((route, fill or Fill.voided(route.rows, row, route.key, now)))
        for key in list(outcomes)[:_OBSERVED_IN_BATCH]:
            asyncio.get_running_loop().call_soon(engine.observe, caller, *key, outcomes[key], now)
        try:
            if len(fetches) == len(keys):
                return (await self._fetcher.fetch(fetches, call))[0]
            if fetches and (fetched := (await self._fetcher.fetch(fetches))[1]):
                bodies |= zip([(r, fill.row) for r, fill in fetches], fetched, strict=True)
            for route, fill in joins:
                bodies[route, fill.row] = await self._fetcher.join(fill)
                if bodies[route, fill.row] is None:
                    break
            parts = [body for key in keys if (body := bodies.get(key)) is not None]
            if len(parts) == len(keys) and sum(map(len, parts)) <= engine.settings.limits.message:
                return call.answer(await concatenate(keys[0][0].shape.join(parts)))
            # Only the gateway can say how the whole call fails.
            return await self._gateways.call(call, Trip(repeatable=True))
        finally:
            for key in uncounted:
                state.counts[outcomes[key]] += 1

    async def _bypass(self, call: Message, caller: Caller, table: bytes, rows: int) -> Message:
        confirmed = False
        try:
            reply = await self._gateways.call(call, Trip(repeatable=True, identity=caller.identity))
            confirmed = bool(table and rows) and reply.outcome == SUCCESS
            return reply
        finally:
            self._engine.metrics.reads_of(table, confirmed)[BYPASS] += rows
