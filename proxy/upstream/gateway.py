"""One gateway: whether it is up, its sockets, and carrying a call to it in its own dialect."""

import asyncio
import math
import ssl
from functools import partial

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort

from ..net.budget import Budget
from ..net.clock import clock
from ..net.tasks import Sweep, drive, spawn
from ..wire.codec import Limits, Steps
from ..wire.framing import Dialect
from ..wire.message import Message
from ..wire.methods import Service
from .connection import Connection, connect
from .errors import Refused, Unreachable, UpstreamError
from .exchange import CLIENT, PREFETCH, UPKEEP, Awaited, Exchange, Outcome
from .http import HttpChannel
from .speech import Speech, discover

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
        tls: ssl.SSLContext | None,
    ) -> None:
        self.address, self.tls, self._budget = address, tls, budget
        self.speech: Speech | None = None
        self.service: Service | None = None
        self.sasl = False
        self.problem: str | None = f"gateway {address} has not answered yet"  # None while up
        self.in_flight = 0
        self.life = 0  # Goes up when the process is seen to have ended, and its scanners with it.
        self.last_scanner = (-1, 0)  # (life, id)
        self.closes_idle_after = math.inf  # as last seen
        self._open: list[Connection] = []
        self._idle: dict[str, list[Connection]] = {
            p: [] for p in (CLIENT, PREFETCH, UPKEEP, _PROBE)
        }
        self._http: HttpChannel | None = None
        self._sweep = Sweep(_TICK, self._look_over)
        self.configure(settings, limits)

    def configure(self, settings: Upstream, limits: Limits) -> None:
        self.settings, self.limits = settings, limits
        self._idle_timeout = settings.idle_timeout
        for connection in self._open:
            connection.splitter.limit(limits)

    def start(self, exchange: Exchange, speech: Speech | None = None) -> None:
        """The reply is in the call's protocol, whichever the gateway speaks."""
        speech = self.speech if speech is None else speech
        self.in_flight += 1
        if speech is None:
            problem = self.problem or f"gateway {self.address} requires SASL (Kerberos)"
            asyncio.get_running_loop().call_soon(self._end, exchange, Unreachable(problem))
        elif speech.codec is exchange.message.codec:
            self._transmit(exchange, exchange.message, speech)
        else:
            drive(self._transmit_transcoded(exchange, speech))

    async def call(
        self, message: Message, speech: Speech | None = None, timeout: float = 0
    ) -> Message:
        """Ask this gateway alone, on a connection of no pool. Raises UpstreamError."""
        exchange = Awaited(message, _PROBE)
        exchange.sent = clock()
        exchange.deadline = exchange.sent + (timeout or self.settings.connect_timeout)
        return await exchange.result(partial(self.start, speech=speech))

    async def probe(self) -> None:
        """Find out what the gateway speaks. Raises UpstreamError if nothing."""
        known = None if self.problem else self.service
        found = await discover(self.address, self.settings, self.call, self.speech, known)
        self.speech, self.service = found
        self.sasl = self.speech is None

    async def close(self) -> None:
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
        idle, dialect = self._idle[exchange.pool], speech.dialect
        while idle:
            connection = idle.pop()
            usable = self._usable(connection, exchange.sent) and connection.dialect is dialect
            if usable and not connection.closed:
                connection.start(exchange, message)
                return
            connection.close()
        spawn(self._connect(exchange, message, dialect))

    async def _connect(self, exchange: Exchange, message: Message, dialect: Dialect) -> None:
        make = partial(
            Connection, self.address, dialect, self.limits, self._budget, self._done, self._dropped
        )
        try:
            connection = await connect(make, self.address, self.tls, self.settings.connect_timeout)
        except UpstreamError as error:
            self._end(exchange, error.with_traceback(None))
            return
        self._open.append(connection)
        self._sweep.start()
        connection.start(exchange, message)

    async def _post(self, exchange: Exchange, message: Message) -> None:
        self._http = self._http or HttpChannel(self.address, self.settings, self._budget, self.tls)
        timeout = max(exchange.deadline - clock(), 0.001)
        outcome: Outcome
        try:
            outcome = await self._http.call(message, self.limits, timeout, exchange.identity)
        except UpstreamError as error:
            outcome = error.with_traceback(None)
        self._end(exchange, outcome)

    def _done(self, connection: Connection, exchange: Exchange, outcome: Outcome) -> None:
        if not connection.closed:
            connection.idle_since = clock()
            self._idle[exchange.pool].append(connection)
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
        for idle in self._idle.values():
            idle[:] = [each for each in idle if not each.closed]
        return bool(self._open)

    def _dropped(self, idle_for: float) -> None:
        # A restart also closes idle sockets. What it teaches is forgotten when the gateway is back.
        if idle_for > 2 * _SHORTEST_IDLE:
            self.closes_idle_after = idle_for
