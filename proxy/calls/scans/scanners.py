"""The scanners that clients hold. Their ids are the proxy's own, and outlive connections."""

import asyncio
import contextlib
import logging
import random
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

from palpatine.config.names import canonical_table
from palpatine.config.settings import MAX_WORKERS
from palpatine.mining.items import prefix_of

from ...core.caller import Caller
from ...core.causes import CREDENTIALS, FEED, HELD, OPTIONS, TTL, UNCACHED
from ...core.metrics import BYPASS, HIT, JOINED, MISS, PREFETCH_HIT
from ...core.predictor import Predictor
from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...net.tasks import sliced, spawn
from ...upstream.errors import Overloaded
from ...upstream.gateways import Trip
from ...wire.codec import I32, STRING, WireError
from ...wire.message import INTERNAL_ERROR, SUCCESS, Message
from ...wire.scans import count_in, parse_scan
from ...wire.values import encode, get
from ..fetcher import Fetcher
from .ahead import Ahead
from .cursor import Cursor
from .remote import Remote, addressed

log = logging.getLogger(__name__)

_SERIALS = 2**31 // MAX_WORKERS - 1
# No gateway issues this id, so the gateway itself says what an unknown scanner gets.
_NO_SCANNER = -1
# Near `limits.scanners`, one whose client has gone is kept only as long as a gateway keeps its own.
_CROWDED, _LEAST_GRACE = 0.9, 120.0
_REMEMBERED = 4096


class Bypass(NamedTuple):
    """Why a scan is forwarded."""

    table: bytes
    cause: str


@dataclass(slots=True)
class Scanner:
    source: Cursor | Remote
    user: Caller  # the last connection to use it
    used: float
    bypass: Bypass | None
    # Only this account may use it. With none, it is nobody's or the gateway judges each call.
    account: str


class Scanners:
    def __init__(self, ahead: Ahead, fetcher: Fetcher, predictor: Predictor) -> None:
        self.open: dict[int, Scanner] = {}
        # An id names the worker that issued it, and a call that reaches another is passed on.
        self.worker = 0
        self.pass_on: Callable[[int, Message, Caller], Awaitable[Message | None]] | None = None
        self._engine, self._gateways, self._fetcher = fetcher.engine, fetcher.gateways, fetcher
        self._ahead, self._sources, self._predictor = ahead, ahead.sources, predictor
        self._abandoned: dict[int, str] = {}  # the latest that were closed, and by which setting
        # An id from before a restart of the proxy is unlikely to name another client's scanner.
        self._serial = random.randrange(_SERIALS)

    async def start(self, call: Message, caller: Caller) -> Message:
        if len(self.open) >= self._engine.settings.limits.scanners:
            raise Overloaded(f"{len(self.open)} scanners are open, which is limits.scanners")
        account = caller.identity.account if caller.identity and caller.identity.cached else ""
        found, bypass = await self._cursor(call, caller), None
        source: Cursor | Remote | Message
        if isinstance(found, Bypass):
            source, bypass = await Remote.open(self._gateways, call, _trip(caller)), found
        else:
            source = found
        if isinstance(source, Message):
            return call.relay(source)
        scanner_id = None
        while scanner_id is None or scanner_id in self.open:
            self._serial = self._serial % _SERIALS + 1
            scanner_id = self._serial * MAX_WORKERS + self.worker
        self.open[scanner_id] = Scanner(source, caller, clock(), bypass, account)
        return call.answer(encode(call.codec, {SUCCESS: (I32, scanner_id)}))

    async def once(self, call: Message, caller: Caller) -> Message:
        found = await self._cursor(call, caller)
        if isinstance(found, Bypass):
            trip = Trip(repeatable=True, identity=caller.identity, caller=caller)
            return self._bypassed(found, await self._gateways.call(call, trip))
        assert isinstance(found, Cursor)
        try:
            return call.relay(await found.fetch(found.scan.once, caller))
        finally:
            await found.discard()

    async def fetch(self, call: Message, caller: Caller) -> Message:
        args = call.fields()
        scanner = self._find(get(args, 1, I32), caller)
        if scanner is None:
            return await self._unknown(call, caller)
        scanner.user, scanner.used = caller, float("inf")
        try:
            if isinstance(source := scanner.source, Remote):
                return self._bypassed(scanner.bypass, await source.fetch(call, _trip(caller)))
            if (count := get(args, 2, I32)) is None or call.name == b"scannerGet":
                count = int(call.name != b"scannerGetList")
            if count < 0:
                return call.application_error(INTERNAL_ERROR, f"cannot fetch {count} rows")
            reply = await source.fetch(count, caller)
            if reply.codec is not call.codec:
                reply = await sliced(reply.transcoded(call.codec))
            return call.relay(reply)
        finally:
            scanner.used = clock()

    async def close(self, call: Message, caller: Caller) -> Message:
        scanner_id = get(call.fields(), 1, I32)
        scanner = self._find(scanner_id, caller)
        if scanner is None:
            return await self._unknown(call, caller)
        if isinstance(scanner.source, Remote):
            reply = await scanner.source.close(call, _trip(caller))
        else:
            reply = call.answer(b"\0")
            spawn(scanner.source.discard())
        self.open.pop(scanner_id, None)
        return reply

    async def close_abandoned(self, everything: bool = False) -> None:
        """It runs every second, and also keeps the gateways' scanners alive for the others."""
        settings, now = self._engine.settings, clock()
        idle, grace = settings.upstream.scanner_idle, settings.upstream.scanner_grace
        if len(self.open) > _CROWDED * settings.limits.scanners:
            grace = min(grace, _LEAST_GRACE)
        for count, (scanner_id, scanner) in enumerate(list(self.open.items()), 1):
            source, gone = scanner.source, scanner.user.gone
            if not (everything or now - scanner.used >= (grace if gone else idle)):
                if isinstance(source, Cursor) and source.remote:
                    source.remote.remind()
            elif self.open.pop(scanner_id, None) is not None:
                self._abandoned[scanner_id] = "scanner_grace" if gone else "scanner_idle"
                if len(self._abandoned) > _REMEMBERED:
                    del self._abandoned[next(iter(self._abandoned))]
                await source.discard()
            if not count % 1000:
                await asyncio.sleep(0)
        await self._sources.sweep(everything)

    def _find(self, scanner_id: int, caller: Caller) -> Scanner | None:
        """Another account's scanner is as good as unknown."""
        scanner, account = self.open.get(scanner_id), caller.identity and caller.identity.account
        return scanner if scanner and scanner.account in ("", account) else None

    async def _cursor(self, call: Message, caller: Caller) -> Cursor | Bypass | Message:
        """A message is the gateway's refusal to open the scan."""
        engine, sources = self._engine, self._sources
        cached = caller.identity is None or caller.identity.cached
        if not cached or (parsed := parse_scan(engine.service, call)) is None:
            table = canonical_table(get(call.fields(), 1, STRING) or b"")
            return Bypass(table, OPTIONS if cached else CREDENTIALS)
        scan, view, row = parsed
        routes = engine.routes(call.codec, caller.port, caller.identity)
        route = routes.find(prefix_of(scan.table, view))
        if not isinstance(route, RangeRoute) or not route.room:
            return Bypass(scan.table, UNCACHED)
        await self._fetcher.schemas.learn(route.state)
        if route.bypasses_from(scan.span[0], now := clock()):
            return Bypass(scan.table, HELD if route.rows.blocked else FEED)
        if route.state.expiry.families is None:
            return Bypass(scan.table, TTL)
        opened = fill = None
        if not scan.exact:
            cover, fill = route.cover(scan, now), route.joinable(row, now)
            outcome = JOINED if fill else MISS
            if cover or sources.waiting(route, scan):
                outcome = PREFETCH_HIT if cover and cover[0].prefetched else HIT
            self._predictor.observe(caller, route, row, outcome, now)
            if fill:
                await self._fetcher.join(route, fill)
        elif scan.filter and not scan.once:
            if isinstance(checked := await sources.check(route, scan), Message):
                return checked
            opened = checked
        cursor = Cursor(self._ahead, route, scan, opened)
        cursor.joined = fill is not None
        return cursor

    def _bypassed(self, bypass: Bypass | None, reply: Message) -> Message:
        if bypass and reply.outcome == SUCCESS:
            with contextlib.suppress(WireError):
                rows, metrics = count_in(reply), self._engine.metrics
                metrics.reads_of(bypass.table, confirmed=rows > 0)[BYPASS] += rows
                metrics.why(bypass.table, bypass.cause, rows)
        return reply

    async def _unknown(self, call: Message, caller: Caller) -> Message:
        scanner_id = get(call.fields(), 1, I32) or 0
        if setting := self._abandoned.pop(scanner_id, None):
            problem = "a client came back to a scanner that was closed as idle: raise upstream.%s"
            log.warning(problem, setting)
        worker = scanner_id % MAX_WORKERS
        if self.pass_on and worker != self.worker:
            reply = await self.pass_on(worker, call, caller)
            if reply is not None:
                return reply
        return await self._gateways.call(addressed(call, _NO_SCANNER), _trip(caller))


def _trip(caller: Caller) -> Trip:
    return Trip(identity=caller.identity, caller=caller)
