"""Sending each call down its path. This is the proxy without its listening sockets."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from time import time
from typing import Protocol

from palpatine.cache.peers import Peers
from palpatine.cache.store import ALL_TABLES
from palpatine.config.settings import Settings

from ..core.caller import Caller
from ..core.engine import Engine
from ..core.metrics import Metrics
from ..core.outlet import Outlet
from ..core.predictor import Predictor
from ..core.routes import Routes
from ..feed.stream import ChangeStream, Siblings
from ..net.budget import Budget
from ..net.clock import clock
from ..net.tasks import sliced, spawn
from ..upstream.exchange import Outcome, resolve, unwrap
from ..upstream.gateways import Gateways, Trip
from ..wire.layout import BLANK, Layout
from ..wire.message import INTERNAL_ERROR, IO_ERROR, PROTOCOL_ERROR, Message
from ..wire.methods import (
    THRIFT1,
    THRIFT2,
    UNDECLARED,
    Method,
    Plain,
    Read,
    RowWrite,
    Service,
    TableWrite,
)
from ..wire.scanner import MISTYPED
from .audit import Audit
from .fetcher import Fetcher
from .prefetches import Prefetches
from .reads import Reads
from .replies import Replies
from .request import Request, Respond, request_of
from .scans.ahead import Ahead
from .scans.scanners import Scanners
from .schemas import Schemas
from .table_writes import TableWrites
from .writes import Writes

log = logging.getLogger(__name__)

_UNKNOWN = Service("unknown", 0, {}, {})


class Workers(Peers, Siblings, Protocol):
    """The proxy's other processes."""


class Router:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        outlet: Outlet,
        peers: Workers | None = None,
        connect: Callable[..., Gateways] = Gateways,
    ) -> None:
        self.engine = engine = Engine(
            settings, metrics, outlet, peers=peers, epoch=time() - clock()
        )
        self.budget = Budget(settings.limits)
        self.gateways = gateways = connect(settings, metrics, self.budget, self.adopt)
        self.schemas = schemas = Schemas(engine, gateways)
        self.fetcher = fetcher = Fetcher(engine, gateways, schemas)
        ahead = Ahead(fetcher)
        self.prefetches = Prefetches(fetcher, ahead.prefetch)
        self.predictor = predictor = Predictor(engine, self.prefetches)
        self.changes = changes = ChangeStream(engine, peers)
        self.quarantine = changes.quarantine
        self.scanners = Scanners(ahead, fetcher, predictor)
        replies = Replies(engine, Audit(engine, gateways), self.budget)
        self._reads = Reads(engine, fetcher, predictor, replies)
        self._tables = TableWrites(changes, gateways)
        self._writes = Writes(changes, gateways, predictor, self._tables)
        self._peers, self._other_seconds = peers, metrics.call_seconds["other"]
        self.calls = 0  # being served; the front end counts them
        # Of the service that the gateways give, once one has said. Splitters share the layouts.
        self.layouts: dict[bytes, Layout] = {}
        self._service: Service = _UNKNOWN
        self._mismatches: set[bytes] = set()

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings)
        self.gateways.configure(settings)
        self.budget.configure(settings.limits)
        self.predictor.configure()
        self._reads.configure()
        self._writes.configure()

    def adopt(self, service: Service) -> None:
        self.engine.service = self._service = service
        self.layouts.clear()
        self.layouts.update(service.layouts)
        self.engine.reset(ALL_TABLES)
        self.engine.reroute()

    def start(self, call: Message, caller: Caller, routes: Routes, respond: Respond) -> None:
        """`respond` is called once, perhaps before this returns."""
        if call.layout is not None and call.layout.service is self._service:
            self._dispatch(request_of(call, caller, respond), call.layout.method, routes)
        else:
            spawn(request_of(call, caller, respond).follow(self.serve(call, caller), None))

    def _dispatch(self, request: Request, method: Method | None, routes: Routes) -> None:
        call, caller = request.call, request.caller
        if self._peers is not None:
            self._peers.catch_up()
        if call.trust == MISTYPED:
            problem = "a list, map or union in the call is not of the type that HBase reads"
            request.finish(call.application_error(PROTOCOL_ERROR, problem), self._other_seconds)
        elif type(method) is Read:
            self._reads.serve(request, method, routes)
        elif type(method) is RowWrite:
            self._writes.serve(request, method, routes)
        else:
            spawn(request.follow(self._serve_other(call, method, caller), self._other_seconds))

    async def serve(self, call: Message, caller: Caller) -> Message:
        """`start`, for a call that has not been scanned as this service's. Raises UpstreamError."""
        if self._service is _UNKNOWN:
            await self.gateways.health.identify()
        await sliced(call.scan(layout := self.layouts.get(call.name, BLANK)))
        ended: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        routes = self.engine.routes(call.codec, caller.port, caller.identity)
        self._dispatch(request_of(call, caller, partial(_resolve, ended)), layout.method, routes)
        return unwrap(await ended)

    def failure(self, call: Message, problem: str) -> Message:
        """Answer as the gateway does when it cannot reach HBase."""
        if call.name in self.engine.service.methods and call.name not in UNDECLARED:
            return call.declared_error(IO_ERROR, problem)
        return call.application_error(INTERNAL_ERROR, problem)

    async def _serve_other(self, call: Message, method: Method | None, caller: Caller) -> Message:
        if isinstance(method, TableWrite):
            return await self._tables.operate(call, method, caller)
        if method is Plain.SCAN_OPEN:
            return await self.scanners.start(call, caller)
        if method is Plain.SCAN_ONCE:
            return await self.scanners.once(call, caller)
        if method is Plain.SCAN_FETCH:
            return await self.scanners.fetch(call, caller)
        if method is Plain.SCAN_CLOSE:
            return await self.scanners.close(call, caller)
        if method is Plain.GLOBAL:
            return await self._tables.change_rights(call, caller, True)
        if method is None:
            self._name_mismatch(call.name)
            return await self._tables.write(call, caller)
        trip = Trip(repeatable=method is Plain.QUERY, identity=caller.identity)
        return await self.gateways.call(call, trip)

    def _name_mismatch(self, name: bytes) -> None:
        served = self.engine.service
        other = {THRIFT1: THRIFT2, THRIFT2: THRIFT1}.get(served)
        if other and name in other.methods and name not in self._mismatches:
            self._mismatches.add(name)
            problem = "%s is a %s method, and the gateway serves %s"
            log.warning(problem, name.decode(), other.name, served.name)


def _resolve(ended: "asyncio.Future[Outcome]", call: Message, outcome: Outcome) -> None:
    resolve(ended, outcome)
