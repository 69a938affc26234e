"""Scanners: each lives in one gateway process, so clients get ids of the proxy's own."""

import asyncio
import contextlib
import random
from dataclasses import dataclass, replace
from time import monotonic

from palpatine.config.settings import Settings

from .caller import Caller
from .upstream.errors import Overloaded, UpstreamError
from .upstream.gateway import Gateway
from .upstream.http import Identity
from .upstream.pool import UPKEEP, Pool, Trip
from .wire.binary import BINARY
from .wire.codec import I32
from .wire.message import ILLEGAL_ARGUMENT, SUCCESS, Message
from .wire.values import encode, get

_MAX_ID = 2**31 - 1
# No gateway issues this id, so the gateway itself says what an unknown scanner gets.
_NO_SCANNER = -1
_CLOSERS = {b"openScanner": b"closeScanner"}


@dataclass(slots=True)
class Scanner:
    gateway: Gateway
    life: int
    remote_id: int
    closer: bytes
    identity: Identity | None
    user: Caller  # the last connection to use it
    used: float
    broken: bool = False  # A reply was lost, so the next fetch would skip rows.

    @property
    def alive(self) -> bool:
        return self.life == self.gateway.life


class Scanners:
    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.settings = settings
        self.open: dict[int, Scanner] = {}
        self._pool = pool
        self._highest: dict[Gateway, tuple[int, int]] = {}  # (life, id)
        # An id from before a restart of the proxy is unlikely to name another client's scanner.
        self._next_id = random.randrange(_MAX_ID // 2)

    async def start(self, call: Message, caller: Caller) -> Message:
        if len(self.open) >= self.settings.limits.scanners:
            raise Overloaded(f"{len(self.open)} scanners are open, which is limits.scanners")
        before = dict(self._highest)
        trip = Trip(identity=caller.identity, repeatable=True)
        reply = await self._pool.call(call, trip)
        remote_id, gateway = get(reply.fields(), SUCCESS, I32), trip.gateway
        if reply.outcome != SUCCESS or remote_id is None or gateway is None:
            return reply
        # Ids only rise, so one that does not shows a restart too quick to have been seen.
        if (gateway.life, remote_id) <= before.get(gateway, (-1, 0)):
            gateway.life += 1
        self._highest[gateway] = max((gateway.life, remote_id), self._highest.get(gateway, (0, 0)))
        self._next_id = self._next_id % _MAX_ID + 1
        closer = _CLOSERS.get(call.name, b"scannerClose")
        self.open[self._next_id] = Scanner(
            gateway, gateway.life, remote_id, closer, caller.identity, caller, monotonic()
        )
        return call.answer(encode(call.codec, {SUCCESS: (I32, self._next_id)}))

    async def fetch(self, call: Message, caller: Caller) -> Message:
        scanner = self.open.get(get(call.fields(), 1, I32))
        if scanner is None:
            return await self._forward(call, None, caller)
        if scanner.broken or not scanner.alive:
            cause = "a reply was lost" if scanner.broken else "its gateway restarted"
            return call.declared_error(ILLEGAL_ARGUMENT, f"scanner ID is invalid: {cause}")
        scanner.user, scanner.used = caller, float("inf")
        try:
            return await self._forward(call, scanner, caller)
        except UpstreamError as error:
            scanner.broken |= error.sent
            raise
        finally:
            scanner.used = monotonic()

    async def close(self, call: Message, caller: Caller) -> Message:
        scanner_id = get(call.fields(), 1, I32)
        scanner = self.open.get(scanner_id)
        if scanner is None or scanner.alive:
            reply = await self._forward(call, scanner, caller)
        else:
            reply = call.answer(b"\0")
        self.open.pop(scanner_id, None)
        return reply

    async def close_abandoned(self, everything: bool = False) -> None:
        upstream, now = self.settings.upstream, monotonic()
        for count, (scanner_id, scanner) in enumerate(list(self.open.items()), 1):
            limit = upstream.scanner_grace if scanner.user.gone else upstream.scanner_idle
            abandoned = everything or now - scanner.used >= limit
            if abandoned and self.open.pop(scanner_id, None) is not None and scanner.alive:
                call = Message.call(BINARY, scanner.closer, {1: (I32, scanner.remote_id)})
                trip = Trip(
                    UPKEEP, False, upstream.connect_timeout, scanner.identity, scanner.gateway
                )
                with contextlib.suppress(UpstreamError):
                    await self._pool.call(call, trip)
            elif not count % 1000:
                await asyncio.sleep(0)

    async def _forward(self, call: Message, scanner: Scanner | None, caller: Caller) -> Message:
        args = call.fields() | {1: (I32, scanner.remote_id if scanner else _NO_SCANNER)}
        call = replace(call, buf=encode(call.codec, args), start=0)
        trip = Trip(identity=caller.identity, gateway=scanner.gateway if scanner else None)
        return await self._pool.call(call, trip)
