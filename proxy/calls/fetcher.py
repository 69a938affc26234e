"""Fetching rows under their tokens, for a client or for a prefetch."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from palpatine.cache.table import Fill
from palpatine.mining.heuristics.base import Stream

from ..core.engine import Batch, Engine
from ..core.routes import RangeRoute, Route
from ..net.clock import clock
from ..net.link import sliced, spawn
from ..upstream.errors import UpstreamError
from ..upstream.gateways import CLIENT, PREFETCH, Gateways, Trip
from ..wire.codec import WireError
from ..wire.message import SUCCESS, Message
from .schemas import Schemas


class Fetcher:
    """Every token given to it is given back, and its joiners woken, however the fetch ends.

    Joiners are woken with the row, with None if they must ask for themselves, or with the error.
    """

    prefetch_range: Callable[[RangeRoute, Fill], Awaitable[None]]

    def __init__(self, engine: Engine, gateways: Gateways, schemas: Schemas) -> None:
        self._engine, self._gateways, self._schemas = engine, gateways, schemas
        self.prefetching = 0
        engine.send, engine.room = self._start_prefetch, self._room

    async def fetch(
        self, batch: Batch, call: Message | None = None, point: bool = False, pool: str = CLIENT
    ) -> tuple[Message, list[bytes] | None]:
        """Return the reply, and each row's body unless it is an error. Raises UpstreamError.

        `call` is the client's own, when it asks for just these rows.
        """
        route = batch[0][0]
        state, shape = route.state, route.shape
        bodies: list[bytes] | None = None
        failure: UpstreamError | None = None
        try:
            if state.expiry.families is None:
                self._schemas.want(state)
            call = call or shape.fetch(state.name, [(r.shape, fill.row) for r, fill in batch])
            reply = await self._gateways.call(call, Trip(pool, repeatable=True))
            if len(batch) == 1:
                now = clock()
                self._engine.governor.timed(now - batch[0][1].started, now)
            if reply.outcome == SUCCESS:
                route.confirm()
                bodies = await self._bodies(batch, reply, point)
                if state.expiry.families is None:
                    await self._schemas.wait(state)
            return reply, bodies
        except UpstreamError as error:
            failure = UpstreamError(str(error)) if pool == CLIENT else None
            raise
        finally:
            for index, (route, fill) in enumerate(batch):
                self.complete(route, fill, bodies[index] if bodies else None, failure)

    async def join(self, fill: Fill) -> bytes | None:
        """Wait for another fetch's row. Call `enlist` first, with no await since `pending`."""
        waiter: asyncio.Future[bytes | UpstreamError | None] = fill.waiter
        if not waiter.done():
            patience = self._engine.governor.patience if fill.depth else None
            await asyncio.wait([waiter], timeout=patience)
        result = waiter.result() if waiter.done() else None
        if isinstance(result, UpstreamError):
            raise UpstreamError(str(result))
        return result

    def enlist(self, fill: Fill) -> None:
        if fill.waiter is None:
            fill.waiter = asyncio.get_running_loop().create_future()
        self._engine.cache.join(fill)

    async def _bodies(self, batch: Batch, reply: Message, point: bool) -> list[bytes] | None:
        if point:
            return (
                [bytes(reply.body)] if reply.size <= self._engine.settings.cache.max_row else None
            )
        try:
            return await sliced(batch[0][0].shape.split(reply, [fill.row for _, fill in batch]))
        except WireError:
            return None

    def complete(
        self, route: Route, fill: Fill, body: bytes | None, failure: UpstreamError | None
    ) -> None:
        expiry, expires = route.state.expiry, math.inf
        if body is not None and expiry.any:
            expires = expiry.until(route.shape, body, fill.started)
            if expires <= clock():
                body = None  # Not even for a joiner, who may have come after a cell expired.
        fits = body is not None and len(body) <= self._engine.settings.cache.max_row
        storable = fits and expiry.families is not None
        self._engine.cache.complete(fill, body if storable else None, expires)
        if fill.waiter is not None:
            fill.waiter.set_result(failure or body)

    def _room(self) -> int:
        if self._gateways.saturated or self._gateways.problem:
            return 0
        return self._gateways.settings.prefetch_pool - self.prefetching

    def _start_prefetch(self, batch: Batch, stream: Stream) -> None:
        self.prefetching += 1
        spawn(self._prefetch(batch, stream))

    async def _prefetch(self, batch: Batch, stream: Stream) -> None:
        try:
            if isinstance(route := batch[0][0], RangeRoute):
                await self.prefetch_range(route, batch[0][1])
                return
            _, bodies = await self.fetch(batch, pool=PREFETCH)
        except UpstreamError:
            self._engine.governor.failed(clock())
            return
        finally:
            self.prefetching -= 1
        for (route, fill), body in zip(batch, bodies or (), strict=False):
            self._engine.replied(stream, route, fill.row, body, clock(), fill.depth)
