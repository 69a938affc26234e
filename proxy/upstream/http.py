"""Calls to a gateway in HTTP mode."""

import contextlib
import ssl
from collections.abc import AsyncIterator

import aiohttp

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort, format_duration

from ..core.caller import Identity
from ..net.budget import Account, Budget
from ..net.http import read_body
from ..net.link import slices
from ..net.tasks import sliced
from ..wire.codec import CALL, Limits, WireError
from ..wire.framing import Dialect, parse_whole
from ..wire.message import SMALL, Message
from .errors import Garbled, HttpStatus, TimedOut, UpstreamError, describe, unreachable

CONTENT_TYPE = "application/x-thrift"
_AUTH_REPLIES = ("www-authenticate", "set-cookie")


class HttpChannel:
    def __init__(
        self, address: HostPort, settings: Upstream, budget: Budget, tls: ssl.SSLContext | None
    ) -> None:
        self._address, self._budget = address, budget
        self._url = f"{'https' if tls else 'http'}://{address}{settings.http_path}"
        self._connect_timeout = settings.connect_timeout
        # The pools bound the connections. No cookie may pass from one caller to the next.
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0, ssl=tls or True, keepalive_timeout=settings.idle_timeout
            ),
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

        headers = [("Content-Type", CONTENT_TYPE), ("Content-Length", str(len(head) + len(body)))]
        async with self._session.post(
            self._url,
            data=head + body if len(body) <= SMALL else stream(),
            headers=headers + (identity.headers if identity else []),
            params=identity.query if identity else None,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(total=timeout, sock_connect=self._connect_timeout),
        ) as response:
            answers = [(k, v) for k, v in response.headers.items() if k.lower() in _AUTH_REPLIES]
            if response.status != 200:
                text = f"gateway {self._address} answered HTTP {response.status} {response.reason}"
                raise HttpStatus(text, response.status, answers)
            if identity:
                identity.answers = answers
            content = response.content
            account = Account(
                self._budget, lambda: None, lambda _, why: content.set_exception(WireError(why))
            )
            with contextlib.closing(account):
                return await read_body(content, response.content_length, limits.message, account)
