"""The scanners that clients hold. Their ids are the proxy's own, and outlive connections."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from palpatine.config.settings import MAX_WORKERS
from palpatine.mining.items import prefix_of

from ...core.caller import Caller
from ...core.engine import Engine
from ...core.metrics import HIT, JOINED, MISS, PREFETCH_HIT
from ...core.predictor import Predictor
from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...net.tasks import sliced, spawn
from ...upstream.errors import Overloaded
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import I32
from ...wire.message import INTERNAL_ERROR, SUCCESS, Message
from ...wire.scans import ONE_SHOT, parse_scan
from ...wire.values import encode, get
from ..fetcher import Fetcher
from ..schemas import Schemas
from .ahead import Ahead
from .cursor import Cursor
from .remote import Remote, addressed

_SERIALS = 2**31 // MAX_WORKERS - 1
# No gateway issues this id, so the gateway itself says what an unknown scanner gets.
_NO_SCANNER = -1


@dataclass(slots=True)
class Scanner:
    source: Cursor | Remote
    user: Caller  # the last connection to use it
    used: float


class Scanners:
    def __init__(
        self,
        engine: Engine,
        gateways: Gateways,
        schemas: Schemas,
        fetcher: Fetcher,
        ahead: Ahead,
        predictor: Predictor,
    ) -> None:
        self.open: dict[int, Scanner] = {}
        # An id names the worker that issued it, and a call that reaches another is passed on.
        self.worker = 0
        self.pass_on: Callable[[int, Message, Caller], Awaitable[Message | None]] | None = None
        self._engine, self._gateways, self._schemas, self._fetcher = (
            engine,
            gateways,
            schemas,
            fetcher,
        )
        self._ahead, self._predictor = ahead, predictor
        # An id from before a restart of the proxy is unlikely to name another client's scanner.
        self._serial = random.randrange(_SERIALS)

    async def start(self, call: Message, caller: Caller) -> Message:
        if len(self.open) >= self._engine.settings.limits.scanners:
            raise Overloaded(f"{len(self.open)} scanners are open, which is limits.scanners")
        source = await self._cursor(call, caller) or await Remote.open(
            self._gateways, call, caller.identity
        )
        if isinstance(source, Message):
            return source
        scanner_id = None
        while scanner_id is None or scanner_id in self.open:
            self._serial = self._serial % _SERIALS + 1
            scanner_id = self._serial * MAX_WORKERS + self.worker
        self.open[scanner_id] = Scanner(source, caller, clock())
        return call.answer(encode(call.codec, {SUCCESS: (I32, scanner_id)}))

    async def once(self, call: Message, caller: Caller) -> Message:
        count = get(call.fields(), 3, I32) or 0
        if count <= 0 or (cursor := await self._cursor(call, caller)) is None:
            return await self._gateways.call(call, Trip(repeatable=True, identity=caller.identity))
        try:
            return call.relay(await cursor.fetch(count))
        finally:
            await cursor.discard()

    async def fetch(self, call: Message, caller: Caller) -> Message:
        args = call.fields()
        scanner = self.open.get(get(args, 1, I32))
        if scanner is None:
            return await self._unknown(call, caller)
        scanner.user, scanner.used = caller, float("inf")
        try:
            if isinstance(source := scanner.source, Remote):
                return await source.fetch(call, caller.identity)
            count = 1 if call.name == b"scannerGet" else get(args, 2, I32) or 0
            if count < 0:
                return call.application_error(INTERNAL_ERROR, f"cannot fetch {count} rows")
            reply = await source.fetch(count)
            if reply.outcome == SUCCESS and count:
                self._ahead.fetched(source, count, reply)
            if reply.codec is not call.codec:
                reply = await sliced(reply.transcoded(call.codec))
            return call.relay(reply)
        finally:
            scanner.used = clock()

    async def close(self, call: Message, caller: Caller) -> Message:
        scanner_id = get(call.fields(), 1, I32)
        scanner = self.open.get(scanner_id)
        if scanner is None:
            return await self._unknown(call, caller)
        if isinstance(scanner.source, Remote):
            reply = await scanner.source.close(call, caller.identity)
        else:
            reply = call.answer(b"\0")
            spawn(self._discard(scanner))
        self.open.pop(scanner_id, None)
        return reply

    async def close_abandoned(self, everything: bool = False) -> None:
        upstream, now = self._engine.settings.upstream, clock()
        for count, (scanner_id, scanner) in enumerate(list(self.open.items()), 1):
            limit = upstream.scanner_grace if scanner.user.gone else upstream.scanner_idle
            abandoned = everything or now - scanner.used >= limit
            if abandoned and self.open.pop(scanner_id, None) is not None:
                await self._discard(scanner)
            if not count % 1000:
                await asyncio.sleep(0)

    async def _discard(self, scanner: Scanner) -> None:
        if isinstance(scanner.source, Cursor):
            self._ahead.closed(scanner.source)
        await scanner.source.discard()

    async def _cursor(self, call: Message, caller: Caller) -> Cursor | None:
        """Return None if the scan must be forwarded."""
        engine = self._engine
        scan = parse_scan(engine.service, call) if caller.identity is None else None
        route = scan and engine.routes(call.codec, caller.port).find(
            prefix_of(scan.table, scan.view)
        )
        if (
            scan is None
            or not isinstance(route, RangeRoute)
            or not engine.settings.cache.scan_share
        ):
            return None
        await self._schemas.learn(route.state)
        if route.state.expiry.families is None or route.shut(now := clock()):
            return None
        chunk, fill = route.fresh(scan.row, now), route.joinable(scan.row, now)
        outcome = (PREFETCH_HIT if chunk.prefetched else HIT) if chunk else JOINED if fill else MISS
        self._predictor.observe(caller, route, scan.row, outcome, now)
        if fill:
            await self._fetcher.join(fill)
        return Cursor(route, self._gateways, scan, call.name == ONE_SHOT)

    async def _unknown(self, call: Message, caller: Caller) -> Message:
        worker = (get(call.fields(), 1, I32) or 0) % MAX_WORKERS
        if self.pass_on and worker != self.worker:
            reply = await self.pass_on(worker, call, caller)
            if reply is not None:
                return reply
        return await self._gateways.call(
            addressed(call, _NO_SCANNER), Trip(identity=caller.identity)
        )
