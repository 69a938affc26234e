"""One gateway: whether it is up, its sockets, and carrying a call to it in its own dialect."""

import asyncio
import math
from functools import partial
from operator import attrgetter

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort

from ..core.caller import OWN, Identity
from ..net.budget import Budget
from ..net.clock import clock
from ..net.sealed import Sealed
from ..net.tasks import Sweep, drive, spawn
from ..net.tls import Tls
from ..wire.codec import Limits, Steps
from ..wire.message import Message
from ..wire.methods import Service
from .connection import Connection, connect
from .credentials import Credentials
from .errors import Denied, Refused, Unreachable, UpstreamError
from .exchange import Awaited, Exchange, Outcome
from .guard import Guard
from .http import HttpChannel
from .speech import Speech

_SHORTEST_IDLE = 0.1
_PROBE = "probe"
_TICK = 0.05  # Calls time out this much late at most.


class Gateway:
    def __init__(
        self,
        address: HostPort,
        settings: Upstream,
        limits: Limits,
        budget: Budget,
        tls: Tls | None,
        credentials: Credentials,
    ) -> None:
        self.address, self.tls, self._budget = address, tls, budget
        self.speech: Speech | None = None
        self.service: Service | None = None
        self.guard = Guard(address, tls, credentials)
        self.problem: str | None = f"gateway {address} has not answered yet"  # None while up
        self.in_flight = 0
        self.served_at = -math.inf  # when it last brought a client rows from HBase
        self.suspect = False  # Its last health check did not reach HBase.
        self.strikes = 0  # reads in a row that it failed and another gateway served
        self.life = 0  # Goes up when the process is seen to have ended, and its scanners with it.
        self.last_scanner = (-1, 0)  # (life, id)
        self.closes_idle_after = math.inf  # as last seen
        self._open: list[Connection] = []
        self._idle: dict[str, list[Connection]] = {}  # by pool, and under SASL by account too
        self._http: HttpChannel | None = None
        self._posts: dict[Exchange, asyncio.Timeout] = {}  # HTTP calls under way
        self._sweep = Sweep(_TICK, self._look_over)
        self.configure(settings, limits)

    def configure(self, settings: Upstream, limits: Limits) -> None:
        self.settings, self.limits = settings, limits
        self._idle_timeout = settings.idle_timeout

    def start(self, exchange: Exchange, speech: Speech | None = None) -> None:
        """The reply is in the call's protocol, whichever the gateway speaks."""
        speech = self.speech if speech is None else speech
        self.in_flight += 1
        if speech is None:
            unfit = f"gateway {self.address} requires SASL (Kerberos)"
            error = Unreachable(self.problem) if self.problem else Denied(unfit)
            asyncio.get_running_loop().call_soon(self._end, exchange, error)
        elif speech.codec is exchange.message.codec:
            self._transmit(exchange, exchange.message, speech)
        else:
            drive(self._transmit_transcoded(exchange, speech))

    async def call(
        self,
        message: Message,
        speech: Speech | None = None,
        timeout: float = 0,
        identity: Identity = OWN,
    ) -> Message:
        """Ask this gateway alone, on a connection of no pool. Raises UpstreamError."""
        exchange = Awaited(message, _PROBE, False, identity)
        exchange.sent = clock()
        exchange.deadline = exchange.sent + (timeout or self.settings.connect_timeout)
        return await exchange.result(partial(self.start, speech=speech))

    async def probe(self) -> None:
        """Find out what the gateway speaks. Raises UpstreamError if nothing."""
        known = None if self.problem else self.service
        found = await self.guard.discover(self.settings, self.call, self.speech, known)
        self.speech, self.service = found

    def recall_reads(self) -> None:
        """Fail the reads that are under way, so that they are sent to another gateway."""
        for connection in list(self._open):
            if _movable(connection.exchange):
                connection.close()
                connection.connection_lost(None)
        for exchange, timeout in self._posts.items():
            if _movable(exchange) and not timeout.expired():
                timeout.reschedule(0)

    async def close(self) -> None:
        self.guard.close()
        for connection in self._open:
            connection.close()
        if self._http:
            await self._http.close()

    def _transmit_transcoded(self, exchange: Exchange, speech: Speech) -> Steps[None]:
        message = yield from exchange.message.transcoded(speech.codec)
        self._transmit(exchange, message, speech)

    def _transmit(self, exchange: Exchange, message: Message, speech: Speech) -> None:
        if speech.http:
            spawn(self._post(exchange, message))
            return
        pool = exchange.pool
        if speech.sasl and exchange.identity is not None:  # A connection is logged in as one user.
            pool = f"{pool} {exchange.identity.account}"
        idle, dialect = self._idle.get(pool), speech.dialect
        while idle:
            connection = idle.pop()
            usable = self._usable(connection, exchange.sent) and connection.dialect is dialect
            if usable and not connection.closed:
                connection.splitter.limit(self._limits_of(exchange))
                connection.start(exchange, message)
                return
            connection.close()
        spawn(self._connect(exchange, message, speech, pool))

    async def _connect(
        self, exchange: Exchange, message: Message, speech: Speech, pool: str
    ) -> None:
        limits, budget, timeout = self.limits, self._budget, self.settings.connect_timeout
        make = partial(
            Connection,
            self.address,
            speech.dialect,
            limits,
            budget,
            self._done,
            self._dropped,
            pool,
        )
        try:
            if speech.sasl:
                self._make_room()
                wait = exchange.deadline - clock()
                transport = await self.guard.open(exchange.identity, timeout, wait, budget, limits)
                connection = make(isinstance(transport, Sealed))
                connection.connection_made(transport)
                transport.set_protocol(connection)
            else:
                connection = await connect(make, self.address, self.tls, timeout)
        except UpstreamError as error:
            self._end(exchange, error.with_traceback(None))
            return
        self._open.append(connection)
        self._sweep.start()
        connection.splitter.limit(self._limits_of(exchange))
        connection.start(exchange, message)

    def _limits_of(self, exchange: Exchange) -> Limits:
        limits, most = self.limits, exchange.max_reply
        if most and most < limits.message:
            return Limits(most, limits.nesting, limits.container)
        return limits

    def _make_room(self) -> None:
        """However many accounts there are, keep no more idle connections than the pools hold."""
        idle = [each for each in self._open if each.exchange is None and not each.closed]
        idle.sort(key=attrgetter("idle_since"))
        for connection in idle[: -(self.settings.pool + self.settings.prefetch_pool)]:
            connection.close()

    async def _post(self, exchange: Exchange, message: Message) -> None:
        self._http = self._http or HttpChannel(
            self.address, self.settings, self._budget, self.tls, self.guard
        )
        timeout = max(exchange.deadline - clock(), 0.001)
        outcome: Outcome
        try:
            async with asyncio.timeout(None) as self._posts[exchange]:
                limits = self._limits_of(exchange)
                outcome = await self._http.call(message, limits, timeout, exchange.identity)
        except UpstreamError as error:
            outcome = error.with_traceback(None)
        except TimeoutError:
            outcome = UpstreamError(self.problem)
        finally:
            del self._posts[exchange]
        self._end(exchange, outcome)

    def _done(self, connection: Connection, exchange: Exchange, outcome: Outcome) -> None:
        if not connection.closed:
            connection.idle_since = clock()
            idle = self._idle.get(connection.pool)
            if idle is None:
                idle = self._idle[connection.pool] = []
            idle.append(connection)
        self._end(exchange, outcome)

    def _end(self, exchange: Exchange, outcome: Outcome) -> None:
        if not isinstance(outcome, Message):
            self.life += isinstance(outcome, Refused)
        elif outcome.codec is not exchange.message.codec:
            drive(self._end_transcoded(exchange, outcome))
            return
        self.in_flight -= 1
        exchange.report(exchange, outcome)

    def _end_transcoded(self, exchange: Exchange, reply: Message) -> Steps[None]:
        self._end(exchange, (yield from reply.transcoded(exchange.message.codec)))

    def _usable(self, connection: Connection, now: float) -> bool:
        """Whether the gateway is not about to drop an idle socket."""
        learned = max(self.closes_idle_after / 2, _SHORTEST_IDLE)
        return now - connection.idle_since <= min(self._idle_timeout, learned)

    def _look_over(self) -> bool:
        now = clock()
        for connection in list(self._open):
            connection.check_time(now)
            if connection.exchange is None and not self._usable(connection, now):
                connection.close()
        self._open = [each for each in self._open if each.exchange or not each.closed]
        for pool, idle in list(self._idle.items()):
            idle[:] = [each for each in idle if not each.closed]
            if not idle:
                del self._idle[pool]
        return bool(self._open)

    def _dropped(self, idle_for: float) -> None:
        # A restart also closes idle sockets. What it teaches is forgotten when the gateway is back.
        if idle_for > 2 * _SHORTEST_IDLE:
            self.closes_idle_after = idle_for


def _movable(exchange: Exchange | None) -> bool:
    return exchange is not None and exchange.repeatable and not exchange.pinned
