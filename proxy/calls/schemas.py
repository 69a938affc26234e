"""Keeping each table's TTLs known. No row is stored until its families have been described."""

import asyncio
import contextlib
import logging
from dataclasses import dataclass
from time import time

from ..core.caller import OWN
from ..core.changes import cell_ttl, lapse
from ..core.engine import Engine
from ..core.routes import TableState
from ..net.clock import clock
from ..net.tasks import spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import UPKEEP
from ..upstream.gateways import Gateways, Trip
from ..wire.codec import BINARY, Steps, WireError
from ..wire.lapses import marker_times
from ..wire.message import SUCCESS, Message
from ..wire.schema import Schema, schema_call, schema_in
from ..wire.writes import is_denial, is_refusal

log = logging.getLogger(__name__)

# A description comes from the HBase master, and reads must go on when that is down. So a read
# waits only for the first request for it, and only until that is this old.
_WAIT = 1.0
_RETRY = 1.0
_REFRESH = 30.0
UNDESCRIBED = "HBase will not tell the proxy its TTLs. Grant the proxy's own user C on it"


@dataclass
class _Request:
    task: "asyncio.Task[None]"
    sent: float
    first: bool


class Schemas:
    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self._engine, self._gateways = engine, gateways
        self._requests: dict[TableState, _Request] = {}
        self._quiet_until = 0.0

    def want(self, state: TableState) -> None:
        request = self._requests.get(state)
        if request is None or (request.task.done() and clock() - request.sent > _RETRY):
            self._ask(state, first=request is None)

    async def wait(self, state: TableState) -> None:
        request = self._requests.get(state)
        if request and request.first and not request.task.done():
            await asyncio.wait([request.task], timeout=max(request.sent + _WAIT - clock(), 0))

    async def learn(self, state: TableState) -> None:
        if state.expiry.families is None:
            self.want(state)
            await self.wait(state)

    def reset(self, state: TableState | None) -> None:
        """Forget one table's rows and description, or every table's."""
        self._engine.cache.flush(state.rows if state else None)
        for each in [state] if state else self._engine.tables.values():
            each.expiry.describe(None)
            if request := self._requests.pop(each, None):
                request.task.cancel()

    def refresh(self) -> None:
        """Ask again about the tables in use, and forget the others."""
        engine, now = self._engine, clock()
        for state in list(engine.tables.values()):
            request = self._requests.get(state)
            period = min([_REFRESH, *(r.max_age / 2 for r in engine.rules(state) if r.max_age)])
            if request and (not request.task.done() or now - request.sent < max(period, _RETRY)):
                continue
            if state.rows.idle and not (
                state.pins or state.expiry.cell_ttls or state.expiry.lapses
            ):
                self._requests.pop(state, None)
                engine.forget(state)
            elif state.expiry.families is not None:
                self._ask(state, first=False)

    def _ask(self, state: TableState, first: bool) -> None:
        self._requests[state] = _Request(spawn(self._fetch(state)), clock(), first)

    async def _fetch(self, state: TableState) -> None:
        service, name = self._engine.service, state.name.decode(errors="replace")
        with contextlib.suppress(UpstreamError, WireError):
            call = schema_call(service, BINARY, state.name)
            reply = await self._gateways.call(call, Trip(UPKEEP, repeatable=True, identity=OWN))
            if reply.outcome == SUCCESS:
                schema = schema_in(service, reply)
            elif reply.unknown_method:
                if state.expiry.families is None:
                    log.warning("the gateway cannot describe %s: max_age bounds its TTLs", name)
                schema = Schema({})
            elif is_refusal(reply):
                log.debug("table %s is not cached: HBase will not describe it", name)
                if is_denial(reply) and clock() >= self._quiet_until:
                    self._quiet_until = clock() + _REFRESH
                    log.warning("table %s is not cached: %s", name, UNDESCRIBED)
                schema = None
            else:
                return
            if state.expiry.describe(schema):
                self._engine.cache.flush(state.rows)


def note_ttls(engine: Engine, call: Message, ttls: list[tuple[bytes, float]]) -> Steps[None]:
    """Learn from a write's `_ttl` attributes, before it is sent, and tell other proxies."""
    settings, sent = engine.settings, time()
    landed = sent + settings.upstream.timeout + settings.cache.write_quarantine
    for name, seconds in ttls:
        if state := engine.table(name):
            state.expiry.note_cell_ttl(seconds, seconds)
        engine.announce(cell_ttl(name, seconds, seconds))
    markers = yield from marker_times(engine.service, call, (sent, landed))
    if markers is None:
        return
    for name, seconds in ttls:
        if state := engine.table(name):
            state.expiry.note_lapse(markers[0] + seconds, markers[1] + seconds)
        engine.announce(lapse(name, markers[0] + seconds, markers[1] + seconds))
