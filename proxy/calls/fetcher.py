"""Fetching rows under their tokens, for a client or for a prefetch.

Every token is given back, and whoever waits on it woken, however the fetch ends.
"""

import asyncio
import math
from time import time

from palpatine.cache.table import Fill

from ..core import speculation
from ..core.caller import Caller, Identity
from ..core.engine import Engine
from ..core.prefetcher import Batch
from ..core.routes import Route
from ..net.clock import clock
from ..net.tasks import drive, spawn
from ..upstream.errors import Dropped, Garbled, UpstreamError
from ..upstream.exchange import MAX_MERGED_ROWS, Exchange
from ..upstream.gateways import Gateways
from ..wire.codec import Steps, WireError
from ..wire.message import Message
from .schemas import Schemas

_NEVER = math.inf
_LARGER = 8  # A reply that was given up is taken to be this many times what was allowed.
# A large batch is worked on for this many seconds at a time, give or take so many rows.
_SLICE, _SLICE_ROWS = 0.0005, 8


def slice_is_over(rows: int, began: float) -> bool:
    return rows > 0 and not rows % _SLICE_ROWS and clock() - began > _SLICE


class Waiter:
    """One that has joined a fetch."""

    def arrived(self, body: bytes | None, failure: UpstreamError | None) -> None:
        """With neither a body nor a failure, it must ask for itself."""
        raise NotImplementedError


class _Sleeper(Waiter):
    def __init__(self) -> None:
        self.woken = asyncio.Event()

    def arrived(self, body: bytes | None, failure: UpstreamError | None) -> None:
        self.woken.set()


class Fetcher:
    def __init__(self, engine: Engine, gateways: Gateways, schemas: Schemas) -> None:
        self.engine, self.gateways, self.schemas = engine, gateways, schemas
        self.cache = engine.cache
        self.prefetching = 0  # calls

    def room(self, table: bytes) -> int:
        """How many more prefetch calls may be sent now for a table."""
        return int(self.gateways.room(table))

    def enlist(self, fill: Fill, waiter: Waiter) -> None:
        if fill.waiter is None:
            fill.waiter = [waiter]
        else:
            fill.waiter.append(waiter)
        self.cache.join(fill)

    async def join(self, route: Route, fill: Fill) -> None:
        """Wait for a fetch to end, and for a prefetch only as long as one should take."""
        self.enlist(fill, sleeper := _Sleeper())
        patience = route.account.latency.patience() if fill.depth else None
        await asyncio.wait([waking := spawn(sleeper.woken.wait())], timeout=patience)
        waking.cancel()

    def complete(
        self, route: Route, fill: Fill, body: bytes | None, failure: UpstreamError | None = None
    ) -> None:
        expiry, expires, kept = route.state.expiry, _NEVER, body
        size = -1 if body is None else len(body)
        if body is not None and (route.hazardous or expiry.matters()):
            expires = expiry.until(route.shape, body, fill.started, time() - clock())
            if expires <= clock():
                body = kept = None  # Not even for a joiner, who may have come after a cell expired.
        if kept is not None and (len(kept) > route.max_row or expiry.families is None):
            kept = None
        room = self.cache.prefetch_capacity if fill.prefetch else self.cache.capacity
        speculation.settle(route, fill, size, kept is not None and size <= room)
        self.cache.complete(fill, kept, expires)
        waiters, fill.waiter = fill.waiter, None
        if waiters is not None:
            for waiter in waiters:
                waiter.arrived(body, failure)


class Fetch(Exchange):
    """One call for some rows of one table. `call` is the client's, if it asks for just these."""

    def prepare(
        self,
        fetcher: Fetcher,
        batch: Batch,
        pool: str,
        call: Message | None,
        point: bool,
        identity: Identity | None,
        caller: Caller | None,
    ) -> None:
        route = batch[0][0]
        if call is None:
            call = route.shape.fetch(route.state.name, [(r.shape, fill.row) for r, fill in batch])
        self.load(call, pool, True, identity, route.state.name, caller)
        self.rows, self.size = len(batch), len(batch) * route.size.bytes
        if self.rows <= MAX_MERGED_ROWS:
            self.latency = route.account.latency
        self.fetcher, self.batch, self._state, self._point = fetcher, batch, route.state, point
        if route.state.expiry.families is None:
            fetcher.schemas.want(route.state)

    def landed(self, reply: Message | None, bodies: list[bytes] | None) -> None:
        """The rows are stored. There are no bodies after an error, and no reply after a failure."""

    def answered(self, reply: Message) -> None:
        self._state.account.received(reply.size)
        if not reply.succeeded():
            self.conclude(reply, None, None)
            return
        self._state.confirm()
        if self._state.expiry.families is None:
            spawn(self._store_once_described(reply))
        else:
            self._store(reply)

    def failed(self, error: UpstreamError) -> None:
        if self.max_reply and isinstance(error, Garbled):
            self.batch[0][0].size.observe(_LARGER * self.max_reply / len(self.batch), True)
            self._state.account.failed(clock(), self.max_reply)
        self.conclude(None, None, error)

    async def _store_once_described(self, reply: Message) -> None:
        await self.fetcher.schemas.wait(self._state)
        self._store(reply)

    def _store(self, reply: Message) -> None:
        if not self._point:
            drive(self._split(reply))
        elif isinstance(reply.buf, bytes) and not reply.start:
            self.conclude(reply, [reply.buf], None)
        elif reply.size <= self.batch[0][0].max_row:
            self.conclude(reply, [bytes(reply.body)], None)
        else:
            self.batch[0][0].size.observe(reply.size, False)
            self.conclude(reply, None, None)

    def _split(self, reply: Message) -> Steps[None]:
        try:
            bodies = yield from self.batch[0][0].shape.split(reply, [f.row for _, f in self.batch])
        except WireError:
            bodies = None
        self.conclude(reply, bodies, None)

    def conclude(
        self, reply: Message | None, bodies: list[bytes] | None, failure: UpstreamError | None
    ) -> None:
        self.failure = failure
        self.complete_from(0, reply, bodies)

    def complete_from(self, first: int, reply: Message | None, bodies: list[bytes] | None) -> None:
        # Those who joined ask for themselves, unless their own call would have failed so too.
        shared = None if self.max_reply or isinstance(self.failure, Dropped) else self.failure
        began = clock() if self.rows > _SLICE_ROWS else 0.0
        for at in range(first, self.rows):
            if slice_is_over(at - first, began):
                asyncio.get_running_loop().call_soon(self.complete_from, at, reply, bodies)
                return
            route, fill = self.batch[at]
            self.fetcher.complete(route, fill, None if bodies is None else bodies[at], shared)
        self.landed(reply, bodies)
