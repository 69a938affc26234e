"""A SASL connection that the proxy cannot serve as its own user passes to a gateway unread."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import cast

from palpatine.cache.store import ALL_TABLES

from ..calls.router import Router
from ..core.changes import Kind, Record, table_changed
from ..net.link import Link
from ..net.sasl import COMPLETE, OK, Handshake
from ..upstream.connection import connect
from ..upstream.errors import UpstreamError
from ..upstream.gateway import Gateway

log = logging.getLogger(__name__)


class _End(Link):
    def __init__(self) -> None:
        super().__init__()
        self.peer: _End | None = None
        self.spoke_last = False
        self.lost: Callable[[], None] = lambda: None
        self.logged_in: Callable[[], object] | None = None  # until the gateway has said so
        self._said = b""

    def data_received(self, data: bytes) -> None:
        self._said += data if self.logged_in else b""
        while self.logged_in and len(self._said) >= (end := 5 + int.from_bytes(self._said[1:5])):
            status, self._said = self._said[0], self._said[end:]
            if status != OK:
                logged_in, self.logged_in = self.logged_in, None
                if status == COMPLETE:
                    logged_in()
        if self.peer and not self.peer.transport.is_closing():
            self.spoke_last, self.peer.spoke_last = True, False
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
        lost, self.lost = self.lost, lambda: None
        lost()


async def tunnel(talk: Handshake, gateways: list[Gateway], router: Router) -> None:
    """Try each gateway, and return once the tunnel has closed. Raises UpstreamError."""
    for gateway in gateways:
        try:
            timeout = gateway.settings.connect_timeout
            far = await connect(_End, gateway.address, gateway.tls, timeout)
            break
        except UpstreamError:
            if gateway is gateways[-1]:
                raise
    if talk.closed or far.closed:
        far.transport.close()
        talk.transport.close()
        return
    log.info("tunnelling a SASL connection to %s; its calls are not cached", gateway.address)
    near, closed = _End(), asyncio.Event()
    near.connection_made(talk.transport)
    near.peer, far.peer, near.lost = far, near, closed.set
    talk.transport.set_protocol(cast(asyncio.Protocol, near))
    with contextlib.ExitStack() as stack:
        if _would_leave_rows_stale(router):
            far.logged_in = lambda: stack.enter_context(_caching_nothing(router, near))
        far.transport.write(bytes(talk.heard))
        talk.heard.clear()
        near.transport.resume_reading()
        await closed.wait()
        far.logged_in = None


def _would_leave_rows_stale(router: Router) -> bool:
    """A tunnelled call may write any row, and only the coprocessor could say which."""
    gateways, feed = router.gateways, router.engine.settings.feed
    caches = gateways.credentials.keytab or not all(each.guard.sasl for each in gateways.all)
    return bool(caches) and not (feed.address or feed.required)


@contextlib.contextmanager
def _caching_nothing(router: Router, client: _End) -> Iterator[None]:
    log.warning("nothing is cached while that tunnel is open, since there is no coprocessor")
    apply = router.changes.apply
    apply(Record(Kind.BLOCK, ALL_TABLES, []))
    try:
        yield
    finally:
        if client.spoke_last:  # Its last call may yet land.
            apply(Record(Kind.UNSETTLED_TABLE, ALL_TABLES, []))
        apply(table_changed(ALL_TABLES))
        apply(Record(Kind.UNBLOCK, ALL_TABLES, []))
