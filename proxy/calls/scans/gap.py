"""Reading one stretch of a scan from HBase, and caching what comes."""

import math
from time import time

from palpatine.cache.ranges import MAX_BYTES, Chunk, after

from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...net.tasks import sliced, spawn
from ...upstream.exchange import CLIENT
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import I32
from ...wire.message import SUCCESS, Message
from ...wire.methods import THRIFT1
from ...wire.scans import count_in
from ...wire.shapes import row_of
from .remote import Remote


class Gap:
    def __init__(
        self, route: RangeRoute, gateways: Gateways, start: bytes, end: bytes, room: float
    ) -> None:
        """At most `room` bytes of its rows are cached."""
        self.end, self.room = end, room
        self.done = False
        self._route, self._gateways, self._start = route, gateways, start
        self._remote: Remote | None = None
        now = clock()
        cacheable = not route.shut(now) and route.state.expiry.families is not None
        self._token = route.rows.begin_range(route.key, start, end, now) if cacheable else None

    async def pull(
        self, rows: int, caching: int | None, one_shot: bool, pool: str = CLIENT
    ) -> Message:
        """Return the next rows, or the gateway's error. Raises UpstreamError or WireError."""
        shape, table = self._route.shape, self._route.state.name
        if one_shot and shape.service is not THRIFT1:
            call = shape.open(table, self._start, self.end, caching, rows)
            reply = await self._gateways.call(call, Trip(pool, repeatable=True))
        else:
            if self._remote is None:
                call = shape.open(table, self._start, self.end, caching)
                opened = await Remote.open(self._gateways, call, pool=pool)
                if isinstance(opened, Message):
                    return opened
                self._remote = opened
            name = b"scannerGetList" if shape.service is THRIFT1 else b"getScannerRows"
            reply = await self._remote.fetch(
                Message.call(shape.codec, name, {2: (I32, rows)}), None, pool
            )
        if reply.outcome == SUCCESS:
            self.done = count_in(reply) < rows
            self._route.state.confirm()
        return reply

    async def chunks(self, reply: Message) -> tuple[list[bytes] | None, list[Chunk]]:
        """Cut a successful reply into its rows, unless there is nothing to cache in it.

        The chunks must be stored with no await in between.
        """
        route, token = self._route, self._token
        self.room -= reply.size
        if self.room < 0:
            self._release()
        if token is None or token not in route.rows.ranges.tokens:
            return None, []
        items = await sliced(route.shape.split(reply))
        keys = [row_of(route.shape.codec, item) for item in items]
        if token not in route.rows.ranges.tokens:
            return items, []
        chunks = []
        largest = min(route.settings.cache.max_row, 8 * MAX_BYTES)
        for chunk in token.chunks(self.end if self.done else after(keys[-1]), keys, items):
            chunk.shape, chunk.born, chunk.expires = route.key, token.started, math.inf
            if route.state.expiry.any:
                body = b"".join(route.shape.join(chunk.items))
                chunk.expires = route.state.expiry.until(
                    route.shape, body, token.started, time() - clock()
                )
            if chunk.expires > clock() and all(len(item) <= largest for item in chunk.items):
                chunks.append(chunk)
        return items, chunks

    def close(self) -> None:
        self._release()
        if self._remote:
            spawn(self._remote.discard())
            self._remote = None

    async def discard(self) -> None:
        remote, self._remote = self._remote, None
        self._release()
        if remote:
            await remote.discard()

    def _release(self) -> None:
        if self._token:
            self._route.rows.ranges.tokens.pop(self._token, None)
            self._token = None
