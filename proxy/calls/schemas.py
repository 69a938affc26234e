"""Keeping each table's TTLs known. No row is stored until its families have been described."""

import asyncio
import contextlib
import logging
from collections import OrderedDict
from dataclasses import dataclass

from palpatine.cache.store import MAX_TABLES

from ..core.caller import OWN
from ..core.engine import Engine
from ..core.routes import TableState
from ..net.clock import clock
from ..net.tasks import spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import UPKEEP
from ..upstream.gateways import Gateways, Trip
from ..wire.codec import BINARY, WireError
from ..wire.message import SUCCESS
from ..wire.schema import Schema, schema_call, schema_in
from ..wire.writes import is_denial, is_refusal

log = logging.getLogger(__name__)

# A description comes from the HBase master, and reads must go on when that is down. So a read
# waits only for the first request for it, and only until that is this old.
_WAIT = 1.0
_RETRY = 1.0
_REFRESH = 30.0
_MAX_REFRESHING = 8  # tables at once, and so in one tick
UNDESCRIBED = "HBase will not tell the proxy its TTLs. Grant the proxy's own user C on it"


@dataclass(eq=False, slots=True)
class _Inquiry:
    sent: float
    first: bool
    task: "asyncio.Task[None] | None" = None  # until it is over


class Schemas:
    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self._engine, self._gateways = engine, gateways
        self._due: OrderedDict[bytes, None] = OrderedDict()  # tables to ask about again
        self._refreshing: set[asyncio.Task[None]] = set()
        self._quiet_until = 0.0

    def want(self, state: TableState) -> None:
        last = state.inquiry
        if last is None or (last.task is None and clock() - last.sent > _RETRY):
            self._ask(state, first=last is None)

    async def wait(self, state: TableState) -> None:
        last = state.inquiry
        if last and last.first and last.task:
            await asyncio.wait([last.task], timeout=max(last.sent + _WAIT - clock(), 0))

    async def learn(self, state: TableState) -> None:
        if state.expiry.families is None:
            self.want(state)
            await self.wait(state)
        else:
            self._note_use(state)

    def refresh(self, used: list[TableState]) -> None:
        """Ask again about the tables that are being read, once their descriptions are old."""
        for each in used:
            self._note_use(each)
        while self._due and len(self._refreshing) < _MAX_REFRESHING:
            state = self._engine.tables.get(self._due.popitem(last=False)[0])
            if state and self._is_old(state):
                self._refreshing.add(task := self._ask(state, first=False))
                task.add_done_callback(self._refreshing.discard)

    def _note_use(self, state: TableState) -> None:
        if self._is_old(state):
            self._due[state.name] = None
            if len(self._due) > MAX_TABLES:
                self._due.popitem(last=False)

    def _is_old(self, state: TableState) -> bool:
        last = state.inquiry
        if state.expiry.families is None or last is None or last.task:
            return False
        period = min([_REFRESH, *(r.max_age / 2 for r in self._engine.rules(state) if r.max_age)])
        return bool(clock() - last.sent >= max(period, _RETRY))

    def _ask(self, state: TableState, first: bool) -> "asyncio.Task[None]":
        state.inquiry = inquiry = _Inquiry(clock(), first)
        task = inquiry.task = spawn(self._fetch(state, inquiry))
        task.add_done_callback(lambda _: setattr(inquiry, "task", None))
        return task

    async def _fetch(self, state: TableState, inquiry: _Inquiry) -> None:
        service, name = self._engine.service, state.name.decode(errors="replace")
        with contextlib.suppress(UpstreamError, WireError):
            call = schema_call(service, BINARY, state.name)
            reply = await self._gateways.call(call, Trip(UPKEEP, repeatable=True, identity=OWN))
            if state.inquiry is not inquiry:  # The table has changed meanwhile.
                return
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
