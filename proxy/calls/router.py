"""Sending each call down its path. This is the proxy without its listening sockets."""

import logging
from time import time

from palpatine.config.settings import Settings

from ..core.caller import Caller
from ..core.engine import Engine
from ..core.metrics import Metrics
from ..core.routes import Route
from ..feed.outside import Outside
from ..net.clock import clock
from ..upstream.gateways import Gateways, Trip
from ..wire.message import INTERNAL_ERROR, IO_ERROR, Message
from ..wire.methods import THRIFT1, THRIFT2, UNDECLARED, Plain, Read, RowWrite, TableWrite
from .audit import Audit
from .fetcher import Fetcher
from .reads import Reads
from .scans.scanners import Scanners
from .schemas import Schemas
from .writes import Writes

log = logging.getLogger(__name__)


class Router:
    def __init__(self, settings: Settings, metrics: Metrics, gateways: Gateways) -> None:
        self.gateways = gateways
        self.engine = engine = Engine(settings, metrics)
        engine.epoch = time() - clock()
        self.schemas = Schemas(engine, gateways)
        self.fetcher = Fetcher(engine, gateways, self.schemas)
        self.reads = Reads(engine, gateways, self.fetcher)
        self.writes = Writes(engine, gateways, self.schemas)
        self.outside = Outside(engine, self.schemas, self.writes)
        self.audit = Audit(engine, gateways)
        self.scanners = Scanners(engine, gateways, self.schemas, self.fetcher)
        self._mismatches: set[bytes] = set()
        gateways.on_new_service = self._adopt_service

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings)
        self.gateways.configure(settings)

    async def serve(
        self, call: Message, caller: Caller, known: tuple[Route, bytes] | None = None
    ) -> Message:
        """Raises UpstreamError. `known` is a point read's route and row, if already found."""
        start, kind = clock(), "read"
        if self.engine.catch_up:
            self.engine.catch_up()
        try:
            if known:
                return await self.reads.point(call, caller, *known)
            method = (self.gateways.service or await self.gateways.identify()).methods.get(
                call.name
            )
            if isinstance(method, Read):
                routes = self.engine.routes(call.codec, caller.port)
                return await self.reads.serve(call, method, caller, routes)
            kind = "write"
            if isinstance(method, RowWrite):
                return await self.writes.rows(call, method, caller)
            kind = "other"
            if isinstance(method, TableWrite):
                return await self.writes.table(call, method, caller)
            if method is None:
                self._name_mismatch(call.name)
            return await self._plain(call, method or Plain.GLOBAL, caller)
        finally:
            self.engine.metrics.call_seconds[kind].observe(clock() - start)

    def failure(self, call: Message, problem: str) -> Message:
        """Answer as the gateway does when it cannot reach HBase."""
        if call.name in self.engine.service.methods and call.name not in UNDECLARED:
            return call.declared_error(IO_ERROR, problem)
        return call.application_error(INTERNAL_ERROR, problem)

    async def _plain(self, call: Message, method: Plain, caller: Caller) -> Message:
        match method:
            case Plain.SCAN_OPEN:
                return await self.scanners.start(call, caller)
            case Plain.SCAN_ONCE:
                return await self.scanners.once(call, caller)
            case Plain.SCAN_FETCH:
                return await self.scanners.fetch(call, caller)
            case Plain.SCAN_CLOSE:
                return await self.scanners.close(call, caller)
            case Plain.GLOBAL:
                return await self.writes.anything(call, caller)
        trip = Trip(repeatable=method is Plain.QUERY, identity=caller.identity)
        return await self.gateways.call(call, trip)

    def _name_mismatch(self, name: bytes) -> None:
        served = self.engine.service
        other = {THRIFT1: THRIFT2, THRIFT2: THRIFT1}.get(served)
        if other and name in other.methods and name not in self._mismatches:
            self._mismatches.add(name)
            problem = "%s is a %s method, and the gateway serves %s"
            log.warning(problem, name.decode(), other.name, served.name)

    def _adopt_service(self) -> None:
        assert self.gateways.service
        self.engine.service = self.gateways.service
        self.schemas.reset(None)
        self.engine.reroute()
