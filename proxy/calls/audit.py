"""Reading a sample of hits again from HBase, to show that the cache is right."""

import asyncio
import contextlib
import logging
import random

from palpatine.cache.coherence import Rule
from palpatine.cache.entry import Entry

from ..core.engine import Engine
from ..core.routes import Route
from ..net.clock import clock
from ..net.tasks import sliced, spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import UPKEEP
from ..upstream.gateways import Gateways, Trip
from ..wire.codec import WireError
from ..wire.message import SMALL, SUCCESS

log = logging.getLogger(__name__)

MAX_AUDITS = 16  # under way at once
_ANY_CHANGE = Rule(0, True)  # Under it, a span vouches only if every change was heard of.


class Audit:
    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self._engine, self._gateways = engine, gateways
        self._running = 0

    def gap(self) -> int:
        """Hits until the next audit. It varies, so that no rhythm of reads escapes the sample."""
        share = self._engine.settings.cache.audit
        return min(round(1 + random.uniform(0, 2) * (1 / share - 1)), 2**62) if share else 2**62

    def sample(self, route: Route, row: bytes, served: bytes, entry: Entry) -> None:
        """`served` is the body that the client had, from this entry."""
        if self._running < MAX_AUDITS and self._gateways.room(route.state.name):
            self._running += 1
            spawn(self._run(route, row, served, entry))

    async def _run(self, route: Route, row: bytes, served: bytes, entry: Entry) -> None:
        result = "inconclusive"
        try:
            with contextlib.suppress(UpstreamError, WireError):
                result = await self._check(route, row, served, entry)
        finally:
            self._running -= 1
            self._engine.metrics.audits[result] += 1

    async def _check(self, route: Route, row: bytes, served: bytes, entry: Entry) -> str:
        shape, settings = route.shape, self._engine.settings
        call = shape.fetch(route.state.name, [(shape, row)])
        trip = Trip(UPKEEP, repeatable=True, identity=route.routes.identity)
        reply = await self._gateways.call(call, trip)
        if reply.outcome != SUCCESS:
            return "inconclusive"
        (body,) = await sliced(shape.split(reply, [row]))
        if body == served or (len(body) <= SMALL and shape.cells(body) == shape.cells(served)):
            return "match"
        # A write explains the difference if the proxy hears of it in time.
        await asyncio.sleep(settings.feed.timeout if settings.feed_enabled else 0)
        if self._engine.cache.peers:
            self._engine.cache.peers.catch_up()
        vouched = route.rows.spans.at(row).vouches(_ANY_CHANGE, entry.born, clock())
        heard = entry.behind or route.rows.blocked or entry not in route.rows.entries(row)
        if heard or clock() >= entry.expires or not vouched:
            return "inconclusive"
        self._engine.cache.invalidate(route.rows, row)
        log.warning(
            "audit: a cached row of %s differed from HBase",
            route.state.name.decode(errors="replace"),
        )
        return "mismatch"
