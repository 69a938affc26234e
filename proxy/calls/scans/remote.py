"""A scanner in a gateway. It lives in that one process, and no fetch from it is ever resent."""

import contextlib
from dataclasses import dataclass

from ...core.caller import Identity
from ...upstream.errors import UpstreamError
from ...upstream.exchange import CLIENT, UPKEEP
from ...upstream.gateway import Gateway
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import BINARY, I32
from ...wire.message import ILLEGAL_ARGUMENT, SUCCESS, Message
from ...wire.values import get

_CLOSERS = {b"openScanner": b"closeScanner"}


def addressed(call: Message, scanner_id: int) -> Message:
    other = Message.call(call.codec, call.name, call.fields() | {1: (I32, scanner_id)})
    other.trust = call.trust
    return other


@dataclass(slots=True)
class Remote:
    gateways: Gateways
    gateway: Gateway
    life: int
    id: int
    closer: bytes
    identity: Identity | None
    broken: bool = False  # A reply was lost, so the next fetch would skip rows.

    @classmethod
    async def open(
        cls, gateways: Gateways, call: Message, identity: Identity | None = None, pool: str = CLIENT
    ) -> "Remote | Message":
        """Return the gateway's reply if it opened none. Raises UpstreamError."""
        before = {gateway: gateway.last_scanner for gateway in gateways.all}
        trip = Trip(pool, repeatable=True, identity=identity)
        reply = await gateways.call(call, trip)
        number, gateway = get(reply.fields(), SUCCESS, I32), trip.gateway
        if reply.outcome != SUCCESS or number is None or gateway is None:
            return reply
        # Ids only rise, so one that does not shows a restart too quick to have been seen.
        if (gateway.life, number) <= before[gateway]:
            gateway.life += 1
        gateway.last_scanner = max((gateway.life, number), gateway.last_scanner)
        closer = _CLOSERS.get(call.name, b"scannerClose")
        return cls(gateways, gateway, gateway.life, number, closer, identity)

    @property
    def alive(self) -> bool:
        return self.life == self.gateway.life

    async def fetch(self, call: Message, identity: Identity | None, pool: str = CLIENT) -> Message:
        if self.broken or not self.alive:
            cause = "a reply was lost" if self.broken else "its gateway restarted"
            return call.declared_error(ILLEGAL_ARGUMENT, f"scanner ID is invalid: {cause}")
        try:
            return await self._forward(call, identity, pool)
        except UpstreamError as error:
            self.broken |= error.sent
            raise

    async def close(self, call: Message, identity: Identity | None) -> Message:
        return await self._forward(call, identity, CLIENT) if self.alive else call.answer(b"\0")

    async def discard(self) -> None:
        """Close it, with nobody to tell."""
        call = Message.call(BINARY, self.closer, {1: (I32, self.id)})
        trip = Trip(
            UPKEEP, False, self.gateways.settings.connect_timeout, self.identity, self.gateway
        )
        if self.alive:
            with contextlib.suppress(UpstreamError):
                await self.gateways.call(call, trip)

    async def _forward(self, call: Message, identity: Identity | None, pool: str) -> Message:
        trip = Trip(pool, identity=identity, gateway=self.gateway)
        return await self.gateways.call(addressed(call, self.id), trip)
