"""Checking each gateway's health, and which service they all give.

A gateway is up if it answers Thrift and reaches HBase. A read that it has just served shows that.
Otherwise it is asked for a row of hbase:meta, which needs no master and no rights.
"""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable

from ..net.clock import clock
from ..net.tasks import spawn
from ..wire.codec import BINARY, STRING, STRUCT
from ..wire.message import Message
from ..wire.methods import THRIFT1, UNIDENTIFIED, Service
from ..wire.writes import is_refusal
from .errors import Unreachable, UpstreamError
from .gateway import Gateway
from .outliers import Outliers

log = logging.getLogger(__name__)

# Checks in a row that must fail to reach HBase. hbase:meta is away for a moment when it moves.
_FAILURES = 3
_NO_ANSWER = "a read of hbase:meta is not answered"


class Health:
    def __init__(self, gateways: list[Gateway], adopt: Callable[[Service], None]) -> None:
        """`adopt` hears of each new service."""
        self.service: Service | None = None
        self._all, self._adopt = gateways, adopt
        self.outliers = Outliers(gateways)
        self._failures: Counter[Gateway] = Counter()
        self._reads: dict[Gateway, asyncio.Task[str | None]] = {}
        self._checks: dict[Gateway, asyncio.Task[bool]] = {}
        self._watchers: list[asyncio.Task[None]] = []

    def start(self) -> None:
        self._watchers = [spawn(self._watch(gateway)) for gateway in self._all]

    def stop(self) -> None:
        for task in (*self._watchers, *self._checks.values(), *self._reads.values()):
            task.cancel()

    @property
    def problem(self) -> str | None:
        """Why no gateway is up, or None if one is."""
        problems = [gateway.problem for gateway in self._all if gateway.problem]
        return "; ".join(problems) if len(problems) == len(self._all) else None

    @property
    def needs(self) -> list[str]:
        return list(filter(None, map(needs, self._all)))

    async def identify(self) -> Service:
        """Return the service, looking for a gateway now if none has answered yet."""
        checks = {self._check(gateway) for gateway in self._all} if not self.service else set()
        settings = self._all[0].settings
        deadline = clock() + min(settings.timeout, 2 * settings.connect_timeout)
        while checks and not self.service and clock() < deadline:
            _, checks = await asyncio.wait(
                checks, timeout=deadline - clock(), return_when=asyncio.FIRST_COMPLETED
            )
        if self.service is None:
            raise Unreachable(self.problem)
        return self.service

    async def _watch(self, gateway: Gateway) -> None:
        while True:
            if await self._check(gateway):
                await self._check_hbase(gateway)
            await asyncio.sleep(gateway.settings.health_interval)

    def _check(self, gateway: Gateway) -> "asyncio.Task[bool]":
        if gateway not in self._checks or self._checks[gateway].done():
            self._checks[gateway] = spawn(self._probe(gateway))
        return self._checks[gateway]

    async def _probe(self, gateway: Gateway) -> bool:
        """Say whether it answers as a gateway of the right service."""
        try:
            await gateway.probe()
        except UpstreamError as error:
            self._take_down(gateway, str(error))
            return False
        assert gateway.service
        if gateway.service is not self.service:
            others = [other for other in self._all if other is not gateway]
            if self.service and any(other.problem is None for other in others):
                mismatch = f"serves {gateway.service.name}, and the others {self.service.name}"
                report(gateway, f"gateway {gateway.address} {mismatch}")
                return False
            self.service = gateway.service
            self._adopt(gateway.service)
        if self._failures[gateway] < _FAILURES:
            self._bring_up(gateway)
        return True

    async def _check_hbase(self, gateway: Gateway) -> None:
        failed, problem = self._failures[gateway], await self._reach_hbase(gateway)
        self._failures[gateway] = failed + 1 if problem else 0
        gateway.suspect = problem is not None
        if self._failures[gateway] >= _FAILURES:
            self._take_down(gateway, f"gateway {gateway.address} cannot reach HBase: {problem}")
        elif failed >= _FAILURES:
            self._bring_up(gateway)

    async def _reach_hbase(self, gateway: Gateway) -> str | None:
        """Say what is wrong. A read that hangs keeps a gateway's thread, so it is not repeated."""
        settings, read = gateway.settings, self._reads.get(gateway)
        if gateway.service is UNIDENTIFIED or _serves(gateway):
            return None
        if read is None or read.done():
            read = self._reads[gateway] = spawn(_read_meta(gateway))
        await asyncio.wait([read], timeout=settings.connect_timeout)
        if _serves(gateway):
            return None
        return read.result() if read.done() else _NO_ANSWER

    def _take_down(self, gateway: Gateway, problem: str) -> None:
        was_up = gateway.problem is None
        report(gateway, problem)
        if was_up and self.outliers.replaceable(gateway):
            gateway.recall_reads()

    def _bring_up(self, gateway: Gateway) -> None:
        assert gateway.service
        if gateway.problem and not self.outliers.ejected(gateway, clock()):
            gateway.problem, gateway.closes_idle_after = None, math.inf
            speaks = f"{gateway.service.name}, {gateway.speech}" if gateway.speech else "SASL"
            log.info("gateway %s is up: %s", gateway.address, speaks)
            if need := needs(gateway):
                log.warning("%s", need)


def _serves(gateway: Gateway) -> bool:
    return clock() - gateway.served_at < gateway.settings.health_interval


async def _read_meta(gateway: Gateway) -> str | None:
    table, row = (STRING, b"hbase:meta"), (STRING, b"palpatine,,0")
    if gateway.service is THRIFT1:
        call = Message.call(BINARY, b"get", {1: table, 2: row, 3: (STRING, b"info:server")})
    else:
        call = Message.call(BINARY, b"exists", {1: table, 2: (STRUCT, {1: row})})
    try:
        reply = await gateway.call(call, timeout=gateway.settings.timeout)
    except UpstreamError:
        return _NO_ANSWER
    reached = reply.succeeded() or is_refusal(reply) or reply.unknown_method
    return None if reached else "a read of hbase:meta fails. Its log says why"


def needs(gateway: Gateway) -> str | None:
    """What the proxy lacks to cache from a gateway."""
    if gateway.service is not UNIDENTIFIED:
        return None
    how, cure = "HTTP credentials", "upstream.headers_file"
    if gateway.speech is None:
        how, cure = "Kerberos (SASL)", "kerberos.keytab"
    elif gateway.guard.challenge == "negotiate":
        how, cure = "Kerberos (SPNEGO)", "kerberos.keytab"
    return f"gateway {gateway.address} requires {how}: calls pass uncached until {cure} is set"


def report(gateway: Gateway, problem: str) -> None:
    if problem != gateway.problem:
        log.warning("%s", problem)
    gateway.problem = problem
