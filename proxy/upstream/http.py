"""Calls to a gateway in HTTP mode."""

import contextlib
from collections.abc import AsyncIterator

import aiohttp

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort, format_duration

from ..core.caller import Headers, Identity
from ..net.budget import Account, Budget
from ..net.clock import clock
from ..net.http import read_body
from ..net.link import slices
from ..net.tasks import sliced
from ..net.tls import Tls
from ..wire.codec import CALL, Limits, WireError
from ..wire.framing import Dialect, parse_whole
from ..wire.message import SMALL, Message
from .errors import Garbled, HttpStatus, TimedOut, UpstreamError, describe, unreachable
from .guard import Guard

CONTENT_TYPE = "application/x-thrift"
_AUTH_REPLIES = ("www-authenticate", "set-cookie")
_MAX_PAGE = 16 * 1024  # of an error, which is searched for its cause


class HttpChannel:
    def __init__(
        self, address: HostPort, settings: Upstream, budget: Budget, tls: Tls | None, guard: Guard
    ) -> None:
        self._address, self._budget, self._tls, self._guard = address, budget, tls, guard
        self._url = f"{'https' if tls else 'http'}://{address}{settings.http_path}"
        self._connect_timeout = settings.connect_timeout
        # The pools bound the connections. No cookie may pass from one caller to the next.
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=settings.idle_timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
        )

    async def close(self) -> None:
        await self._session.close()

    async def call(
        self, message: Message, limits: Limits, timeout: float, identity: Identity | None
    ) -> Message:
        try:
            body = await self._post(message, limits, timeout, identity)
            reply = await sliced(parse_whole(body, limits))
            if reply.name != message.name or reply.codec is not message.codec or reply.kind == CALL:
                raise WireError("it does not answer the call that was sent")
        except aiohttp.ClientConnectorCertificateError as error:
            raise unreachable(self._address, error.certificate_error) from None
        except aiohttp.ClientConnectorError as error:
            raise unreachable(self._address, error.os_error) from None
        except aiohttp.ConnectionTimeoutError as error:
            raise unreachable(self._address, error) from None
        except TimeoutError:
            waited = format_duration(round(timeout, 2))
            raise TimedOut(
                f"timed out: no reply from gateway {self._address} in {waited}"
            ) from None
        except (aiohttp.ClientError, OSError) as error:
            raise UpstreamError(f"HTTP to {self._address} failed: {describe(error)}") from None
        except WireError as error:
            raise Garbled(f"bad reply from gateway {self._address}: {error}") from None
        return reply

    async def _post(
        self, message: Message, limits: Limits, timeout: float, identity: Identity | None
    ) -> bytearray:
        head, body = Dialect(message.codec, False).pack(message, message.codec.sequence(0))

        async def stream() -> AsyncIterator[bytes]:
            yield head
            for piece in slices(body):
                yield bytes(piece)

        began = clock()
        signed, session = await self._guard.sign(identity, timeout)
        timeout = max(timeout - (clock() - began), 0.001)
        headers = [("Content-Type", CONTENT_TYPE), ("Content-Length", str(len(head) + len(body)))]
        async with self._session.post(
            self._url,
            data=head + body if len(body) <= SMALL else stream(),
            headers=headers + signed,
            ssl=self._tls.current() if self._tls else True,
            params=identity.query if identity else None,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(total=timeout, sock_connect=self._connect_timeout),
        ) as response:
            answers = [(k, v) for k, v in response.headers.items() if k.lower() in _AUTH_REPLIES]
            if response.status != 200:
                raise await self._refusal(response, identity, answers)
            if session:
                self._guard.confirm(session, answers)
            if identity and not identity.vouched:  # A cookie for the proxy is no client's.
                identity.answers, identity.accepted = answers, True
            content = response.content
            account = Account(
                self._budget, lambda: None, lambda _, why: content.set_exception(WireError(why))
            )
            with contextlib.closing(account):
                return await read_body(content, response.content_length, limits.message, account)

    async def _refusal(
        self, response: aiohttp.ClientResponse, identity: Identity | None, answers: Headers
    ) -> UpstreamError:
        text = f"gateway {self._address} answered HTTP {response.status} {response.reason}"
        if identity is None or not identity.vouched:
            return HttpStatus(text, response.status, answers)
        page = b""
        while identity.user and len(page) < _MAX_PAGE and not response.content.at_eof():
            page += await response.content.read(_MAX_PAGE)
        scheme = response.headers.get("WWW-Authenticate", "").partition(" ")[0]
        self._guard.challenge = scheme.lower()
        known = self._guard.explain(identity, response.status, page)
        return known or HttpStatus(text, response.status, [])
