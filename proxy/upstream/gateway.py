"""One gateway: what it speaks, whether it is up, and its idle sockets."""

import contextlib
import math
import ssl
from collections import defaultdict
from typing import NamedTuple

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort

from ..net.clock import clock
from ..net.link import sliced
from ..wire.binary import BINARY
from ..wire.codec import I32, Limits
from ..wire.compact import COMPACT
from ..wire.framing import Dialect, Foreign
from ..wire.message import SUCCESS, Message
from ..wire.methods import THRIFT1, THRIFT2, UNIDENTIFIED, Service
from ..wire.values import get
from .connection import Connection, connect
from .errors import Garbled, HttpStatus, Refused, Unreachable, UpstreamError
from .http import HttpChannel, Identity


class Speech(NamedTuple):
    dialect: Dialect
    http: bool = False

    @property
    def transport(self) -> str:
        return "http" if self.http else "framed" if self.dialect.framed else "unframed"

    def __str__(self) -> str:
        return f"{self.transport} {self.dialect.codec.name}"


# In this order a gateway hangs up at once on each wrong guess. An unframed one that was sent a
# frame would wait for more.
_GUESSES = (
    Speech(Dialect(BINARY, False)),
    Speech(Dialect(BINARY, True)),
    Speech(Dialect(COMPACT, True)),
    Speech(Dialect(COMPACT, False)),
    Speech(Dialect(BINARY, False), http=True),
    Speech(Dialect(COMPACT, False), http=True),
)
_SHORTEST_IDLE = 0.1


class Gateway:
    def __init__(
        self, address: HostPort, settings: Upstream, limits: Limits, tls: ssl.SSLContext | None
    ) -> None:
        self.address, self.settings, self.limits, self.tls = address, settings, limits, tls
        self.speech: Speech | None = None
        self.service: Service | None = None
        self.sasl = False
        self.heard: Foreign | None = None  # from a port that no probe could make sense of
        self.problem: str | None = f"gateway {address} has not answered yet"  # None while up
        self.in_flight = 0
        self.life = 0  # Goes up when the process is seen to have ended, and its scanners with it.
        self.last_scanner = (-1, 0)  # (life, id)
        self.closes_idle_after = math.inf  # as last seen
        self._idle: defaultdict[str, list[Connection]] = defaultdict(list)
        self._http: HttpChannel | None = None

    async def call(
        self,
        message: Message,
        pool: str,
        timeout: float,
        identity: Identity | None = None,
        speech: Speech | None = None,
    ) -> Message:
        """Return the reply in the call's protocol, whichever the gateway speaks."""
        speech = speech or self.speech
        if speech is None:
            raise Unreachable(self.problem or f"gateway {self.address} requires SASL (Kerberos)")
        codec, dialect = message.codec, speech.dialect
        self.in_flight += 1
        try:
            if dialect.codec is not codec:
                message = await sliced(message.transcoded(dialect.codec))
            if speech.http:
                self._http = self._http or HttpChannel(self.address, self.settings, self.tls)
                reply = await self._http.call(message, self.limits, timeout, identity)
            else:
                connection = self.reuse(pool, dialect) or await self._connect(dialect)
                reply = await connection.call(message, timeout)
                self.keep(pool, connection)
        except Refused:
            self.life += 1
            raise
        finally:
            self.in_flight -= 1
        return reply if dialect.codec is codec else await sliced(reply.transcoded(codec))

    async def probe(self) -> None:
        """Find out what the gateway speaks, trying what it last spoke first. Raises if nothing."""
        wanted = self.settings
        guesses = [
            speech
            for speech in dict.fromkeys([self.speech, *_GUESSES])
            if speech
            and wanted.protocol in ("auto", speech.dialect.codec.name)
            and wanted.transport in ("auto", speech.transport)
        ]
        failures: list[UpstreamError] = []
        heard: Foreign | None = None
        for speech in guesses:
            if heard is Foreign.HTTP and not speech.http:
                continue
            try:
                self.service = await self._identify(speech)
            except Unreachable:
                raise
            except UpstreamError as error:
                failures.append(error)
                heard = heard or (error.speaks if isinstance(error, Garbled) else None)
                if heard is Foreign.SASL:
                    self.speech, self.service, self.sasl = None, UNIDENTIFIED, True
                    return
            else:
                self.speech, self.sasl = speech, False
                return
        self.heard = heard
        cause = next((f for f in failures if isinstance(f, HttpStatus)), failures[0])
        raise Unreachable(
            f"{self.address} does not answer as an HBase Thrift gateway (tried "
            f"{', '.join(map(str, guesses))}): {cause}. Check its port, upstream.transport, "
            "upstream.protocol and upstream.tls"
        )

    def reuse(self, pool: str, dialect: Dialect) -> Connection | None:
        idle, oldest = self._idle[pool], self._oldest_usable()
        while idle:
            connection = idle.pop()
            usable = connection.idle_since >= oldest and connection.dialect == dialect
            if usable and not connection.closed:
                connection.splitter.limits = self.limits
                return connection
            connection.close()
        return None

    def keep(self, pool: str, connection: Connection) -> None:
        if not connection.closed:
            self._idle[pool].append(connection)

    def recycle(self) -> None:
        """Close the sockets that the gateway would soon drop."""
        oldest = self._oldest_usable()
        for idle in self._idle.values():
            for connection in idle:
                if connection.idle_since < oldest:
                    connection.close()
            idle[:] = [connection for connection in idle if not connection.closed]

    async def close(self) -> None:
        for idle in self._idle.values():
            while idle:
                idle.pop().close()
        if self._http:
            await self._http.close()

    async def _identify(self, speech: Speech) -> Service:
        async def ask(name: bytes) -> Message:
            call = Message.call(speech.dialect.codec, name, {})
            return await self.call(call, "probe", self.settings.connect_timeout, speech=speech)

        try:
            reply = await ask(b"getThriftServerType")
        except HttpStatus as refusal:
            if refusal.sent:
                raise
            return UNIDENTIFIED
        if not reply.unknown_method:
            return THRIFT2 if get(reply.fields(), SUCCESS, I32) == THRIFT2.number else THRIFT1
        if self.problem is None and self.service:
            return self.service  # The questions below make an old gateway ask HBase.
        if not (await ask(b"getTableNames")).unknown_method:
            return THRIFT1
        # With no arguments, a Thrift2 gateway reports a protocol error and may hang up.
        with contextlib.suppress(UpstreamError):
            if not (await ask(b"getMultiple")).unknown_method:
                return THRIFT2
        raise Unreachable(f"{self.address} speaks Thrift, but is not an HBase gateway")

    def _oldest_usable(self) -> float:
        learned = max(self.closes_idle_after / 2, _SHORTEST_IDLE)
        return clock() - min(self.settings.idle_timeout, learned)

    async def _connect(self, dialect: Dialect) -> Connection:
        return await connect(
            lambda: Connection(self.address, dialect, self.limits, self._dropped),
            self.address,
            self.tls,
            self.settings.connect_timeout,
        )

    def _dropped(self, idle_for: float) -> None:
        # A restart also closes idle sockets. What it teaches is forgotten when the gateway is back.
        if idle_for > 2 * _SHORTEST_IDLE:
            self.closes_idle_after = idle_for
