"""All the gateways as one: capacity, choice and retries."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from palpatine.config.settings import Settings

from ..core.caller import Identity
from ..core.metrics import Metrics
from ..net.budget import Budget
from ..net.clock import clock
from ..net.tasks import Sweep
from ..net.tls import client_context
from ..wire.codec import Limits
from ..wire.message import Message
from ..wire.methods import Service
from .credentials import Credentials
from .errors import Overloaded, Unreachable, UpstreamError
from .exchange import CLIENT, PREFETCH, UPKEEP, Awaited, Exchange, Outcome
from .gateway import Gateway
from .health import Health, report

log = logging.getLogger(__name__)

UPKEEP_CONNECTIONS = 4
_RESENDS = 2
_TICK = 0.05


@dataclass(slots=True)
class Trip:
    """How a coroutine's call may travel. See `Exchange`."""

    pool: str = CLIENT
    repeatable: bool = False
    timeout: float | None = None
    identity: Identity | None = None
    gateway: Gateway | None = None


def wire_limits(settings: Settings) -> Limits:
    return Limits(settings.limits.message, settings.limits.nesting, settings.limits.container)


class Pool:
    """The calls of one purpose. Each has its own sockets, so a prefetch never takes a client's."""

    def __init__(self, size: int) -> None:
        self.size = self.free = size
        self.calls = 0  # ever sent
        self.waiting: deque[Exchange] = deque()


class Gateways:
    def __init__(
        self, settings: Settings, metrics: Metrics, budget: Budget, adopt: Callable[[Service], None]
    ) -> None:
        """`adopt` hears of each new service."""
        upstream, limits = settings.upstream, wire_limits(settings)
        tls, addresses = client_context(upstream), dict.fromkeys(upstream.addresses)
        self.credentials = own = Credentials(settings)
        self.all = [Gateway(address, upstream, limits, budget, tls, own) for address in addresses]
        self.health, self.budget = Health(self.all, adopt), budget
        self._clients = Pool(upstream.pool)
        self.pools = {
            CLIENT: self._clients,
            PREFETCH: Pool(upstream.prefetch_pool),
            UPKEEP: Pool(UPKEEP_CONNECTIONS),
        }
        self.in_flight = 0
        self._errors, self._waits = metrics.upstream_errors, metrics.pool_wait
        self._seconds = metrics.upstream_seconds
        self._sweep, self._report = Sweep(_TICK, self._turn_away_late), self._ended
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.settings, self.limits = settings.upstream, wire_limits(settings)
        self._timeout = self.settings.timeout
        for gateway in self.all:
            gateway.configure(self.settings, self.limits)

    async def stop(self) -> None:
        self.health.stop()
        for gateway in self.all:
            await gateway.close()

    @property
    def saturated(self) -> bool:
        return not self._clients.free

    @property
    def up(self) -> bool:
        for gateway in self.all:  # noqa: SIM110
            if gateway.problem is None:
                return True
        return False

    def send(self, exchange: Exchange) -> None:
        """Unless the exchange is repeatable, its call is sent at most once."""
        now, pool = clock(), self.pools[exchange.pool]
        exchange.queued, exchange.deadline = now, now + (exchange.timeout or self._timeout)
        exchange.pinned, exchange.report = exchange.gateway is not None, self._report
        if pool.free:
            self._check_out(exchange, pool, now)
        else:
            pool.waiting.append(exchange)
            self._sweep.start()

    async def call(self, message: Message, trip: Trip) -> Message:
        """Raises UpstreamError."""
        exchange = Awaited(message, trip.pool, trip.repeatable, trip.identity)
        exchange.timeout, exchange.gateway = trip.timeout or 0, trip.gateway
        try:
            return await exchange.result(self.send)
        finally:
            trip.gateway = exchange.gateway

    def choose(self, tried: list[Gateway] | None) -> Gateway:
        """Prefer one not yet tried, then one that is up, then the least busy.

        A gateway that is down is still tried when there is no other: it may be back.
        """
        best, least = self.all[0], None
        for gateway in self.all if len(self.all) > 1 else ():
            other, down = gateway.service is not self.health.service, gateway.problem is not None
            cost = (other, tried.count(gateway) if tried else 0, down, gateway.in_flight)
            if least is None or cost < least:
                best, least = gateway, cost
        return best

    def _check_out(self, exchange: Exchange, pool: Pool, now: float) -> None:
        pool.free -= 1
        self.in_flight += 1
        self._waits.observe(now - exchange.queued)
        self._dispatch(exchange, pool, now)

    def _dispatch(self, exchange: Exchange, pool: Pool, now: float) -> None:
        gateway = exchange.gateway if exchange.pinned else self.choose(exchange.tried)
        exchange.gateway, exchange.sent = gateway, now
        pool.calls += 1
        gateway.start(exchange)

    def _ended(self, exchange: Exchange, outcome: Outcome) -> None:
        now, pool = clock(), self.pools[exchange.pool]
        if isinstance(outcome, Message):
            self._seconds.observe(now - exchange.sent)
        elif self._worth_resending(exchange, outcome) and now < exchange.deadline:
            self._dispatch(exchange, pool, now)
            return
        pool.free += 1
        self.in_flight -= 1
        if pool.waiting:
            self._check_out(pool.waiting.popleft(), pool, now)
        try:
            exchange.end(outcome)
        except Exception as error:
            log.exception("serving %r failed", exchange.message.name)
            exchange.failed(UpstreamError(f"internal error: {error!r}"))

    def _worth_resending(self, exchange: Exchange, error: UpstreamError) -> bool:
        gateway = exchange.gateway
        tried = exchange.tried = [*(exchange.tried or ()), gateway]
        self._errors[error.label] += 1
        if isinstance(error, Unreachable):
            report(gateway, str(error))
            return not (exchange.pinned or error.sent) and self.choose(tried) not in tried
        return exchange.repeatable and len(tried) <= _RESENDS and not error.final

    def _turn_away_late(self) -> bool:
        now = clock()
        for pool in self.pools.values():
            late = [exchange for exchange in pool.waiting if now >= exchange.deadline]
            if late:
                pool.waiting = deque([each for each in pool.waiting if now < each.deadline])
            for exchange in late:
                self._errors[Overloaded.label] += 1
                problem = (
                    "timed out waiting for a gateway connection: all of upstream.pool are busy"
                )
                exchange.failed(Overloaded(problem))
        return any(pool.waiting for pool in self.pools.values())
