"""What a gateway speaks, and finding that out."""

import contextlib
from collections.abc import Awaitable, Callable

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort

from ..wire.codec import BINARY, COMPACT, I32
from ..wire.framing import Dialect, Foreign
from ..wire.message import SUCCESS, Message
from ..wire.methods import THRIFT1, THRIFT2, UNIDENTIFIED, Service
from ..wire.values import get
from .errors import Garbled, HttpStatus, NotAGateway, TimedOut, Unreachable, UpstreamError


class Speech:
    def __init__(self, dialect: Dialect, http: bool = False, sasl: bool = False) -> None:
        self.dialect, self.codec, self.http, self.sasl = dialect, dialect.codec, http, sasl

    @property
    def transport(self) -> str:
        if self.sasl:
            return "sasl"
        return "http" if self.http else "framed" if self.dialect.framed else "unframed"

    def __str__(self) -> str:
        return f"{self.transport} {self.dialect.codec.name}"


Ask = Callable[..., Awaitable[Message]]  # `Gateway.call`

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
SASL_GUESSES = tuple(Speech(Dialect(codec, True), sasl=True) for codec in (BINARY, COMPACT))


async def discover(
    address: HostPort,
    wanted: Upstream,
    ask: Ask,
    last: Speech | None,
    known: Service | None,
    knock: Callable[[], Awaitable[bool]] | None,
    among: tuple[Speech, ...] = _GUESSES,
) -> tuple[Speech | None, Service]:
    """Try what it `last` spoke first. There is no speech if it wants SASL. Raises Unreachable.

    A SASL gateway meets a plain call with silence. `knock` says whether that is the reason.
    """
    guesses = [
        speech
        for speech in dict.fromkeys([last, *among])
        if speech
        and wanted.protocol in ("auto", speech.dialect.codec.name)
        and (speech.sasl or wanted.transport in ("auto", speech.transport))
    ]
    failures: list[UpstreamError] = []
    heard: Foreign | None = None
    for speech in guesses:
        if heard is Foreign.HTTP and not speech.http:
            continue
        try:
            return speech, await _identify(address, ask, speech, known)
        except Unreachable:
            raise
        except UpstreamError as error:
            failures.append(error)
            heard = heard or (error.speaks if isinstance(error, Garbled) else None)
            if knock and isinstance(error, TimedOut):
                heard, knock = Foreign.SASL if await knock() else heard, None
            if heard is Foreign.SASL and not speech.sasl:
                return None, UNIDENTIFIED
    cause = next((f for f in failures if isinstance(f, HttpStatus)), failures[0])
    raise NotAGateway(
        f"{address} does not answer as an HBase Thrift gateway (tried "
        f"{', '.join(map(str, guesses))}): {cause}. Check its port, upstream.transport, "
        "upstream.protocol and upstream.tls",
        heard,
    )


async def _identify(address: HostPort, ask: Ask, speech: Speech, known: Service | None) -> Service:
    async def call(name: bytes) -> Message:
        return await ask(Message.call(speech.dialect.codec, name, {}), speech)

    try:
        reply = await call(b"getThriftServerType")
    except HttpStatus as refusal:
        if refusal.sent:
            raise
        return UNIDENTIFIED
    if not reply.unknown_method:
        return THRIFT2 if get(reply.fields(), SUCCESS, I32) == THRIFT2.number else THRIFT1
    if known:
        return known  # The questions below make an old gateway ask HBase.
    if not (await call(b"getTableNames")).unknown_method:
        return THRIFT1
    # With no arguments, a Thrift2 gateway reports a protocol error and may hang up.
    with contextlib.suppress(UpstreamError):
        if not (await call(b"getMultiple")).unknown_method:
            return THRIFT2
    raise Unreachable(f"{address} speaks Thrift, but is not an HBase gateway")
