"""All the gateways as one: capacity, choice and retries."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from palpatine.config.names import escape
from palpatine.config.settings import Settings

from ..core.caller import Caller, Identity
from ..core.metrics import Metrics
from ..net.budget import Budget
from ..net.clock import clock
from ..net.tasks import Sweep
from ..net.tls import client_context
from ..wire.codec import Limits
from ..wire.message import IO_ERROR, Message
from ..wire.methods import Service
from ..wire.writes import is_refusal
from .credentials import Credentials
from .errors import Dropped, Garbled, Overloaded, Unreachable, UpstreamError
from .exchange import CLIENT, PREFETCH, UPKEEP, Awaited, Exchange, Outcome
from .gateway import Gateway
from .health import Health, report
from .queue import FairQueue
from .stalls import Stalls

log = logging.getLogger(__name__)

UPKEEP_CONNECTIONS = 4
_RESENDS = 2
_TICK = 0.02
_GONE = "the client closed its connection while the call waited for a gateway"


@dataclass(slots=True)
class Trip:
    """How a coroutine's call may travel. See `Exchange`."""

    pool: str = CLIENT
    repeatable: bool = False
    timeout: float | None = None
    identity: Identity | None = None
    gateway: Gateway | None = None
    caller: Caller | None = None
    table: bytes | None = None  # if the call does not name it
    max_reply: int = 0


def wire_limits(settings: Settings) -> Limits:
    return Limits(settings.limits.message, settings.limits.nesting, settings.limits.container)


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
        self._clients, self._prefetches = (
            FairQueue(upstream.pool),
            FairQueue(upstream.prefetch_pool),
        )
        # Each purpose has its own sockets, so a prefetch never takes a client's.
        self.pools = {
            CLIENT: self._clients,
            PREFETCH: self._prefetches,
            UPKEEP: FairQueue(UPKEEP_CONNECTIONS),
        }
        self.stalls = Stalls()
        self.merged = 0  # misses that have shared a call
        self._turn = 0
        self._errors, self._waits = metrics.upstream_errors, metrics.pool_wait
        self._seconds = metrics.upstream_seconds
        self._sweep, self._report = Sweep(_TICK, self._review), self._ended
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
    def up(self) -> bool:
        for gateway in self.all:  # noqa: SIM110
            if gateway.problem is None:
                return True
        return False

    def room(self, table: bytes) -> int:
        """How many speculative calls may be sent now for a table. None, if its clients wait."""
        return self._prefetches.room(table) if self.up and self._clients.room(table) else 0

    def send(self, exchange: Exchange) -> None:
        """Unless the exchange is repeatable, its call is sent at most once."""
        now, pool = clock(), self.pools[exchange.pool]
        if not exchange.deadline:  # One that has left a merged call keeps its own.
            exchange.queued, exchange.deadline = now, now + (exchange.timeout or self._timeout)
        exchange.pinned = exchange.gateway is not None
        if pool.add(exchange, now):
            self._check_out(exchange, pool, now)
        if not self._sweep.running:
            self._sweep.start()

    async def call(self, message: Message, trip: Trip) -> Message:
        """Raises UpstreamError."""
        exchange = Awaited.__new__(Awaited)
        exchange.load(message, trip.pool, trip.repeatable, trip.identity, trip.table, trip.caller)
        exchange.timeout, exchange.gateway = trip.timeout or 0, trip.gateway
        exchange.max_reply = trip.max_reply
        try:
            return await exchange.result(self.send)
        finally:
            trip.gateway = exchange.gateway

    def choose(self, tried: list[Gateway] | None) -> Gateway:
        """Prefer one not yet tried, then one that is up, then the least busy. Equals take turns.

        A gateway that is down is still tried when there is no other: it may be back.
        """
        best, least, count = self.all[0], None, len(self.all)
        for at in range(count if count > 1 else 0):
            gateway = self.all[(self._turn + at) % count]
            other, down = gateway.service is not self.health.service, gateway.problem is not None
            failed = tried.count(gateway) if tried else 0
            cost = (other, failed, down, gateway.suspect, gateway.in_flight)
            if least is None or cost < least:
                best, least = gateway, cost
        return best

    def _check_out(self, exchange: Exchange, pool: FairQueue, now: float) -> None:
        if exchange.members is None:
            self._waits.observe(now - exchange.queued)
        else:
            self.merged += len(exchange.members)
            for member in exchange.members:
                self._waits.observe(now - member.queued)
        self._dispatch(exchange, pool, now)

    def _dispatch(self, exchange: Exchange, pool: FairQueue, now: float) -> None:
        gateway = exchange.gateway if exchange.pinned else self.choose(exchange.tried)
        if len(self.all) > 1 and exchange.tried is None:
            self._turn = (self.all.index(gateway) + 1) % len(self.all)
        exchange.gateway, exchange.sent, exchange.report = gateway, now, self._report
        pool.calls += 1
        gateway.start(exchange)

    def _ended(self, exchange: Exchange, outcome: Outcome) -> None:
        now, pool = clock(), self.pools[exchange.pool]
        if isinstance(outcome, Message):
            self._seconds.observe(now - exchange.sent)
            succeeded = outcome.succeeded()
            again = not succeeded and self._worth_asking_another(exchange, outcome)
        else:
            succeeded, again = False, self._worth_resending(exchange, outcome)
            outcome = outcome if exchange.refusal is None else exchange.refusal
        if again and now < exchange.deadline and not exchange.abandoned:
            self._dispatch(exchange, pool, now)
            return
        pool.release(exchange, succeeded, now)
        if succeeded:
            self._credit(exchange, now)
        self._pump(pool, now)
        _end(exchange, outcome)

    def _pump(self, pool: FairQueue, now: float) -> None:
        while (exchange := pool.next(now)) is not None:
            self._check_out(exchange, pool, now)

    def _credit(self, exchange: Exchange, now: float) -> None:
        gateway = exchange.gateway
        if exchange.latency is not None:  # Some other calls succeed without HBase.
            gateway.served_at, gateway.strikes = now, 0
        if exchange.tried is not None:
            for other in set(exchange.tried) - {gateway}:
                self.health.outliers.blame(other, now)

    def _worth_asking_another(self, exchange: Exchange, reply: Message) -> bool:
        """A gateway that has lost HBase replies with the same kind of error as a bad table does."""
        if exchange.pinned or not exchange.repeatable or exchange.refusal is not None:
            return False
        if len(self.all) == 1 or reply.outcome != IO_ERROR or is_refusal(reply, exchange.table):
            return False
        exchange.refusal = reply
        tried = exchange.tried = [*(exchange.tried or ()), exchange.gateway]
        other = self.choose(tried)
        return other not in tried and other.problem is None

    def _worth_resending(self, exchange: Exchange, error: UpstreamError) -> bool:
        if exchange.max_reply and isinstance(error, Garbled):  # The gateway is not at fault.
            return False
        gateway = exchange.gateway
        tried = exchange.tried = [*(exchange.tried or ()), gateway]
        self._errors[error.label] += 1
        if isinstance(error, Unreachable):
            report(gateway, str(error))
            return not (exchange.pinned or error.sent) and self.choose(tried) not in tried
        return exchange.repeatable and len(tried) <= _RESENDS and not error.final

    def _review(self) -> bool:
        now = clock()
        for pool in self.pools.values():
            for exchange in pool.turn_away(now):
                error = _overloaded(exchange) if exchange.wanted() else Dropped(_GONE)
                self._errors[error.label] += 1
                _end(exchange, error)
            for exchange in pool.review(now):
                exchange.overdue()
            self._pump(pool, now)
        self.stalls.update(self._clients.stalled(now), now)
        return any(pool.busy for pool in self.pools.values())


def _overloaded(exchange: Exchange) -> UpstreamError:
    whose = f"table {escape(exchange.table)}" if exchange.table else "the call"
    problem = f"all of upstream.pool are busy that {whose} may use"
    return Overloaded(f"timed out waiting for a gateway connection: {problem}")


def _end(exchange: Exchange, outcome: Outcome) -> None:
    try:
        exchange.end(outcome)
    except Exception as error:
        log.exception("serving %r failed", exchange.message.name)
        exchange.failed(UpstreamError(f"internal error: {error!r}"))
