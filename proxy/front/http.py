"""Thrift over HTTP, from clients."""

import asyncio
import logging
from functools import partial
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..core.caller import Caller, Headers, Identity
from ..net.budget import Account
from ..net.clock import clock
from ..net.http import read_body
from ..net.link import UNCOUNTED, slices
from ..net.sasl import AuthError
from ..net.tasks import sliced
from ..upstream.errors import HttpStatus, UpstreamError
from ..upstream.http import CONTENT_TYPE
from ..wire.codec import CALL, WireError
from ..wire.framing import Dialect, parse_whole
from .browsers import refusal
from .door import Door
from .passes import Passes, Unauthorized

_MAX_HEADER = 2**16  # as the gateway's, which leaves room for a large Kerberos ticket


def _without_headers(record: logging.LogRecord) -> bool:
    """The parser's errors quote the line at fault, which may hold a secret."""
    if record.exc_info and isinstance(error := record.exc_info[1], HttpProcessingError):
        record.msg, record.args = "refused a malformed HTTP request: %s", (type(error).__name__,)
        record.exc_info = None
    return True


log = logging.getLogger(__name__)
log.addFilter(_without_headers)


class HttpFront(web.Server):
    def __init__(self, door: Door) -> None:
        super().__init__(self._handle, access_log=None, logger=log, max_field_size=_MAX_HEADER)
        self._door, neutral = door, door.router.engine.settings.listen.neutral_headers
        self._passes = Passes(door.router.gateways, neutral)
        self._callers: dict[Any, Caller] = {}

    def adopt(self, transport: asyncio.Transport, opening: bytes, caller: Caller) -> None:
        handler = self()
        self._callers[handler] = caller
        transport.set_protocol(handler)
        handler.connection_made(transport)
        handler.data_received(opening)

    def connection_lost(self, handler: Any, exc: BaseException | None = None) -> None:
        super().connection_lost(handler, exc)
        self._door.left(self._callers.pop(handler))

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        door, transport = self._door, request.transport
        if transport is None:
            return web.Response(status=400)
        settings, (reached, *_) = (
            door.router.engine.settings,
            transport.get_extra_info("sockname"),
        )
        if refused := refusal(request.headers, settings.listen, door.address, reached):
            door.refused(transport, *refused)
            response = web.Response(status=403, text=f"palpatine: {refused.problem}")
            response.force_close()
            return response
        if request.method != "POST":
            text = "palpatine: this port takes Thrift calls by POST. Metrics are on the admin port."
            return web.Response(status=405, text=text, headers={"Allow": "POST"})
        try:
            identity, proofs = await self._passes.identify(request)
        except Unauthorized as error:
            if "Authorization" in request.headers:  # Most clients first call without.
                door.refused(transport, "authentication", str(error))
            challenge = {"WWW-Authenticate": "Negotiate"}
            return web.Response(status=401, text=f"palpatine: {error}", headers=challenge)
        except AuthError as error:
            door.refused(transport, "authentication", str(error))
            return web.Response(status=403, text=f"palpatine: {error}")
        except UpstreamError as error:
            return web.Response(status=503, text=f"palpatine: {error}")
        account = Account(door.router.budget, lambda: None, partial(self._drop, transport))
        self._door.router.calls += 1
        try:
            return await self._serve(request, account, identity, proofs)
        except ConnectionError:
            return web.Response(status=400)
        finally:
            self._door.router.calls -= 1
            account.close()

    def _drop(self, transport: asyncio.Transport, cause: str, problem: str) -> None:
        self._door.refused(transport, cause, problem)
        transport.abort()

    async def _serve(
        self, request: web.BaseRequest, account: Account, identity: Identity | None, proofs: Headers
    ) -> web.StreamResponse:
        router = self._door.router
        caller, limits = self._callers.get(request.protocol), router.gateways.limits
        if caller is None:
            raise ConnectionResetError
        if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        status = 413
        try:
            body = await read_body(request.content, request.content_length, limits.message, account)
            status = 400
            call = await sliced(parse_whole(body, limits))
        except WireError as error:
            self._door.refused(request.transport, "bad_call", str(error))
            return web.Response(status=status, text=f"palpatine: {error}")
        call.kind, account.serving = CALL, True
        caller.identity, sent = identity, clock()
        self._passes.judge(identity)
        try:
            reply = await router.serve(call, caller)
        except UpstreamError as error:
            if isinstance(error, HttpStatus) and not error.sent:  # a challenge, or a refusal
                self._passes.note(identity, sent, refused=True)
                return web.Response(status=error.status, headers=error.headers, text=str(error))
            reply = router.failure(call, str(error))
        self._passes.note(identity, sent, refused=False)
        head, rest = Dialect(call.codec, False).pack(reply, call.sequence)
        headers = [("Content-Type", CONTENT_TYPE), *proofs, *(identity.answers if identity else ())]
        if len(rest) <= UNCOUNTED:
            return web.Response(body=head + rest, headers=headers)
        response = web.StreamResponse(headers=headers)
        response.content_length = len(head) + len(rest)
        await response.prepare(request)
        account.serving = False
        for piece in (head, *slices(rest)):
            account.hold(len(body) + len(rest))
            await response.write(bytes(piece))
            await asyncio.sleep(0)
        return response
