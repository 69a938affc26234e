"""All the gateways as one: capacity, health, choice and retries."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from palpatine.config.settings import Settings

from ..core.metrics import Metrics
from ..net.clock import clock
from ..net.link import spawn
from ..net.tls import client_context
from ..wire.codec import Codec, Limits
from ..wire.message import Message
from ..wire.methods import Service
from .connection import Connection, Outcome
from .errors import Overloaded, Unreachable, UpstreamError
from .gateway import Gateway
from .http import Identity
from .pool import Pool

log = logging.getLogger(__name__)

CLIENT, PREFETCH, UPKEEP = "client", "prefetch", "upkeep"
_UPKEEP_CONNECTIONS = 4
_RESENDS = 2


@dataclass(slots=True)
class Trip:
    """How one call may travel."""

    pool: str = CLIENT
    repeatable: bool = False  # It only reads, so it may be sent again.
    timeout: float | None = None
    identity: Identity | None = None
    gateway: Gateway | None = None  # Set beforehand to pin the call. Afterwards, who answered.


def wire_limits(settings: Settings) -> Limits:
    return Limits(settings.limits.message, settings.limits.nesting, settings.limits.container)


class Gateways:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings = upstream = settings.upstream
        tls, self.limits = client_context(upstream), wire_limits(settings)
        self.all = [
            Gateway(a, upstream, self.limits, tls) for a in dict.fromkeys(upstream.addresses)
        ]
        self.service: Service | None = None
        self.on_new_service: Callable[[], None] = lambda: None
        self._metrics = metrics
        # Each pool has its own sockets, so a prefetch never takes what a client needs.
        sizes = {
            CLIENT: upstream.pool,
            PREFETCH: upstream.prefetch_pool,
            UPKEEP: _UPKEEP_CONNECTIONS,
        }
        self._pools = {pool: Pool(size) for pool, size in sizes.items()}
        self._checks: dict[Gateway, asyncio.Task[None]] = {}
        self._watchers: list[asyncio.Task[None]] = []

    def configure(self, settings: Settings) -> None:
        self.settings, self.limits = settings.upstream, wire_limits(settings)
        for gateway in self.all:
            gateway.settings, gateway.limits = self.settings, self.limits

    def start(self) -> None:
        self._watchers = [spawn(self._watch(gateway)) for gateway in self.all]

    async def stop(self) -> None:
        for task in (*self._watchers, *self._checks.values()):
            task.cancel()
        for gateway in self.all:
            await gateway.close()

    @property
    def problem(self) -> str | None:
        """Why no gateway is up, or None if one is."""
        problems = [gateway.problem for gateway in self.all if gateway.problem]
        return "; ".join(problems) if len(problems) == len(self.all) else None

    @property
    def saturated(self) -> bool:
        return not self._pools[CLIENT].free

    async def identify(self) -> Service:
        """Return the service, looking for a gateway now if none has answered yet."""
        checks = {self._check(gateway) for gateway in self.all} if not self.service else set()
        deadline = clock() + min(self.settings.timeout, 2 * self.settings.connect_timeout)
        while checks and not self.service and clock() < deadline:
            _, checks = await asyncio.wait(
                checks, timeout=deadline - clock(), return_when=asyncio.FIRST_COMPLETED
            )
        if self.service is None:
            raise Unreachable(self.problem)
        return self.service

    async def call(self, message: Message, trip: Trip) -> Message:
        """Raises UpstreamError. Unless the trip is repeatable, the call is sent at most once."""
        timeout = trip.timeout or self.settings.timeout
        pool, metrics, start = self._pools[trip.pool], self._metrics, clock()
        if pool.free:
            pool.free -= 1
        else:
            await self._queue_for(pool, timeout)
        try:
            metrics.pool_wait.observe(clock() - start)
            return await self._send(message, trip, start + timeout)
        finally:
            pool.leave()

    def borrow(self, codec: Codec) -> tuple[Gateway, Connection] | None:
        """Return an open connection for one client call, if one is free now. Then `give_back`."""
        gateway, pool = self.choose([]), self._pools[CLIENT]
        speech = gateway.speech
        if not (pool.free and speech and speech.dialect.codec is codec):
            return None
        if (connection := gateway.reuse(CLIENT, speech.dialect)) is None:
            return None
        pool.free -= 1
        gateway.in_flight += 1
        return gateway, connection

    def give_back(self, loan: tuple[Gateway, Connection], outcome: Outcome, seconds: float) -> None:
        (gateway, connection), metrics = loan, self._metrics
        gateway.in_flight -= 1
        gateway.keep(CLIENT, connection)
        self._pools[CLIENT].leave()
        metrics.upstream_calls[CLIENT] += 1
        metrics.pool_wait.counts[0] += 1
        if isinstance(outcome, Message):
            metrics.upstream_seconds.observe(seconds)
        else:
            metrics.upstream_errors[outcome.label] += 1

    def choose(self, tried: list[Gateway]) -> Gateway:
        """Prefer one not yet tried, then one that is up, then the least busy.

        A gateway that is down is still tried when there is no other: it may be back.
        """
        if len(self.all) == 1:
            return self.all[0]
        return min(
            [gateway for gateway in self.all if gateway.service is self.service] or self.all,
            key=lambda gateway: (tried.count(gateway), bool(gateway.problem), gateway.in_flight),
        )

    async def _queue_for(self, pool: Pool, timeout: float) -> None:
        try:
            async with asyncio.timeout(timeout):
                await pool.wait()
        except TimeoutError:
            self._metrics.upstream_errors[Overloaded.label] += 1
            problem = "timed out waiting for a gateway connection: all of upstream.pool are busy"
            raise Overloaded(problem) from None

    async def _send(self, message: Message, trip: Trip, deadline: float) -> Message:
        tried: list[Gateway] = []
        pinned, metrics, resends = trip.gateway, self._metrics, _RESENDS
        while True:
            gateway = trip.gateway = pinned or self.choose(tried)
            tried.append(gateway)
            metrics.upstream_calls[trip.pool] += 1
            start = clock()
            try:
                reply = await gateway.call(message, trip.pool, deadline - start, trip.identity)
            except UpstreamError as error:
                metrics.upstream_errors[error.label] += 1
                if isinstance(error, Unreachable) and not gateway.sasl:
                    self._report(gateway, str(error))
                    again = not pinned and self.choose(tried) not in tried
                else:
                    again = trip.repeatable and resends > 0 and not error.final
                    resends -= 1
                if not again or clock() >= deadline:
                    raise
            else:
                metrics.upstream_seconds.observe(clock() - start)
                return reply

    async def _watch(self, gateway: Gateway) -> None:
        while True:
            await self._check(gateway)
            gateway.recycle()
            await asyncio.sleep(self.settings.health_interval)

    def _check(self, gateway: Gateway) -> "asyncio.Task[None]":
        if gateway not in self._checks or self._checks[gateway].done():
            self._checks[gateway] = spawn(self._probe(gateway))
        return self._checks[gateway]

    async def _probe(self, gateway: Gateway) -> None:
        try:
            await gateway.probe()
        except UpstreamError as error:
            self._report(gateway, str(error))
            return
        assert gateway.service
        if gateway.service is not self.service:
            others = [other for other in self.all if other is not gateway]
            if self.service and any(other.problem is None for other in others):
                mismatch = f"serves {gateway.service.name}, and the others {self.service.name}"
                self._report(gateway, f"gateway {gateway.address} {mismatch}")
                return
            self.service = gateway.service
            self.on_new_service()
        if gateway.problem:
            gateway.problem, gateway.closes_idle_after = None, math.inf
            speaks = "SASL" if gateway.sasl else f"{gateway.service.name}, {gateway.speech}"
            log.info("gateway %s is up: %s", gateway.address, speaks)

    @staticmethod
    def _report(gateway: Gateway, problem: str) -> None:
        if problem != gateway.problem:
            log.warning("%s", problem)
        gateway.problem = problem
