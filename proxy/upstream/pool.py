"""All the gateways as one: capacity, health, choice and retries."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from palpatine.config.settings import Settings

from ..link import spawn
from ..metrics import Metrics
from ..tls import client_context
from ..wire.codec import Codec, Limits
from ..wire.message import Message
from ..wire.methods import Service
from .connection import Connection, Outcome
from .errors import Overloaded, Unreachable, UpstreamError
from .gateway import Gateway
from .http import Identity
from .lane import Lane

log = logging.getLogger(__name__)

CLIENT, PREFETCH, UPKEEP = "client", "prefetch", "upkeep"
_UPKEEP_CONNECTIONS = 4
_RESENDS = 2


@dataclass(slots=True)
class Trip:
    """How one call may travel."""

    lane: str = CLIENT
    repeatable: bool = False  # It only reads, so it may be sent again.
    timeout: float | None = None
    identity: Identity | None = None
    gateway: Gateway | None = None  # Set beforehand to pin the call. Afterwards, who answered.


def wire_limits(settings: Settings) -> Limits:
    return Limits(settings.limits.message, settings.limits.nesting, settings.limits.container)


class Pool:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings = upstream = settings.upstream
        tls, self.limits = client_context(upstream), wire_limits(settings)
        self.gateways = [
            Gateway(a, upstream, self.limits, tls) for a in dict.fromkeys(upstream.addresses)
        ]
        self.service: Service | None = None
        self.on_new_service: Callable[[], None] = lambda: None
        self._metrics = metrics
        # Each lane has its own sockets, so a prefetch never takes what a client needs.
        sizes = {
            CLIENT: upstream.pool,
            PREFETCH: upstream.prefetch_pool,
            UPKEEP: _UPKEEP_CONNECTIONS,
        }
        self._lanes = {lane: Lane(size) for lane, size in sizes.items()}
        self._checks: dict[Gateway, asyncio.Task[None]] = {}
        self._watchers: list[asyncio.Task[None]] = []

    def configure(self, settings: Settings) -> None:
        self.settings, self.limits = settings.upstream, wire_limits(settings)
        for gateway in self.gateways:
            gateway.settings, gateway.limits = self.settings, self.limits

    def start(self) -> None:
        self._watchers = [spawn(self._watch(gateway)) for gateway in self.gateways]

    async def stop(self) -> None:
        for task in (*self._watchers, *self._checks.values()):
            task.cancel()
        for gateway in self.gateways:
            await gateway.close()

    @property
    def problem(self) -> str | None:
        """Why no gateway is up, or None if one is."""
        problems = [gateway.problem for gateway in self.gateways if gateway.problem]
        return "; ".join(problems) if len(problems) == len(self.gateways) else None

    @property
    def saturated(self) -> bool:
        return not self._lanes[CLIENT].free

    async def identify(self) -> Service:
        """Return the service, looking for a gateway now if none has answered yet."""
        checks = {self._check(gateway) for gateway in self.gateways} if not self.service else set()
        deadline = monotonic() + min(self.settings.timeout, 2 * self.settings.connect_timeout)
        while checks and not self.service and monotonic() < deadline:
            _, checks = await asyncio.wait(
                checks, timeout=deadline - monotonic(), return_when=asyncio.FIRST_COMPLETED
            )
        if self.service is None:
            raise Unreachable(self.problem)
        return self.service

    async def call(self, message: Message, trip: Trip) -> Message:
        """Raises UpstreamError. Unless the trip is repeatable, the call is sent at most once."""
        timeout = trip.timeout or self.settings.timeout
        lane, metrics, start = self._lanes[trip.lane], self._metrics, monotonic()
        if lane.free:
            lane.free -= 1
        else:
            await self._queue_for(lane, timeout)
        try:
            metrics.pool_wait.observe(monotonic() - start)
            return await self._send(message, trip, start + timeout)
        finally:
            lane.leave()

    def borrow(self, codec: Codec) -> tuple[Gateway, Connection] | None:
        """Return an open connection for one client call, if one is free now. Then `give_back`."""
        gateway, lane = self.choose([]), self._lanes[CLIENT]
        speech = gateway.speech
        if not (lane.free and speech and speech.dialect.codec is codec):
            return None
        if (connection := gateway.reuse(CLIENT, speech.dialect)) is None:
            return None
        lane.free -= 1
        gateway.in_flight += 1
        return gateway, connection

    def give_back(self, loan: tuple[Gateway, Connection], outcome: Outcome, seconds: float) -> None:
        (gateway, connection), metrics = loan, self._metrics
        gateway.in_flight -= 1
        gateway.keep(CLIENT, connection)
        self._lanes[CLIENT].leave()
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
        if len(self.gateways) == 1:
            return self.gateways[0]
        return min(
            [gateway for gateway in self.gateways if gateway.service is self.service]
            or self.gateways,
            key=lambda gateway: (tried.count(gateway), bool(gateway.problem), gateway.in_flight),
        )

    async def _queue_for(self, lane: Lane, timeout: float) -> None:
        try:
            async with asyncio.timeout(timeout):
                await lane.wait()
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
            metrics.upstream_calls[trip.lane] += 1
            start = monotonic()
            try:
                reply = await gateway.call(message, trip.lane, deadline - start, trip.identity)
            except UpstreamError as error:
                metrics.upstream_errors[error.label] += 1
                if isinstance(error, Unreachable) and not gateway.sasl:
                    self._report(gateway, str(error))
                    again = not pinned and self.choose(tried) not in tried
                else:
                    again = trip.repeatable and resends > 0 and not error.final
                    resends -= 1
                if not again or monotonic() >= deadline:
                    raise
            else:
                metrics.upstream_seconds.observe(monotonic() - start)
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
            others = [other for other in self.gateways if other is not gateway]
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
