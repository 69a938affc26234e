"""A SASL connection belongs to one user, so its bytes pass to a gateway unread."""

import asyncio
import logging
from collections.abc import Callable
from typing import cast

from ..net.link import Link
from ..upstream.connection import connect
from ..upstream.errors import UpstreamError
from ..upstream.gateway import Gateway
from ..upstream.gateways import Gateways

log = logging.getLogger(__name__)

_SASL_ERROR = b"\x04"


class _End(Link):
    def __init__(self, lost: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self.peer: _End | None = None
        self._lost = lost

    def data_received(self, data: bytes) -> None:
        if self.peer and not self.peer.transport.is_closing():
            self.peer.transport.write(data)

    def pause_writing(self) -> None:
        if self.peer and not self.peer.transport.is_closing():
            self.peer.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.peer and not self.peer.transport.is_closing():
            self.peer.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        peer, self.peer = self.peer, None
        if peer:
            peer.transport.close()
        self._lost()


async def tunnel(
    transport: asyncio.Transport, opening: bytes, gateways: Gateways, lost: Callable[[], None]
) -> None:
    """`transport` must not be reading."""
    near = _End(lost)
    near.connection_made(transport)
    transport.set_protocol(cast(asyncio.Protocol, near))
    tried: list[Gateway] = []
    while True:
        tried.append(gateway := gateways.choose(tried))
        try:
            far = await connect(
                _End, gateway.address, gateway.tls, gateways.settings.connect_timeout
            )
            break
        except UpstreamError as error:
            if gateways.choose(tried) in tried:
                problem = f"palpatine: {error}".encode()
                near.send(_SASL_ERROR + len(problem).to_bytes(4) + problem)
                transport.close()
                return
    if near.closed or far.closed:
        far.transport.close()
        transport.close()
        return
    log.info("tunnelling a SASL connection to %s; its calls are not cached", gateway.address)
    near.peer, far.peer = far, near
    far.transport.write(opening)
    transport.resume_reading()
