"""A scanner in a gateway. It lives in that one process, and no fetch from it is ever resent."""

import contextlib
from dataclasses import dataclass, field, replace

from ...core.caller import Identity
from ...net.clock import clock
from ...net.tasks import spawn
from ...upstream.errors import UpstreamError
from ...upstream.exchange import UPKEEP
from ...upstream.gateway import Gateway
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import BINARY, I32
from ...wire.message import ILLEGAL_ARGUMENT, SUCCESS, Message
from ...wire.tables import table_in
from ...wire.values import Struct, get

# A gateway is taken to keep an idle scanner for well over this long, in seconds.
_RECENT = 1.0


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
    thrift2: bool
    identity: Identity | None
    table: bytes
    broken: bool = False  # A reply was lost, so the next fetch would skip rows.
    used: float = field(default_factory=clock)
    owed: bool = False  # A client has read from it since, and the gateway has not heard.

    @classmethod
    async def open(cls, gateways: Gateways, call: Message, trip: Trip) -> "Remote | Message":
        """Return the gateway's reply if it opened none. Raises UpstreamError."""
        before = {gateway: gateway.last_scanner for gateway in gateways.all}
        trip = replace(trip, repeatable=True, table=(table := table_in(call)))
        reply = await gateways.call(call, trip)
        number, gateway = get(reply.fields(), SUCCESS, I32), trip.gateway
        if reply.outcome != SUCCESS or number is None or gateway is None:
            return reply
        # Ids only rise, so one that does not shows a restart too quick to have been seen.
        if (gateway.life, number) <= before[gateway]:
            gateway.life += 1
        gateway.last_scanner = max((gateway.life, number), gateway.last_scanner)
        thrift2 = call.name == b"openScanner"
        return cls(gateways, gateway, gateway.life, number, thrift2, trip.identity, table)

    @property
    def alive(self) -> bool:
        return self.life == self.gateway.life

    @property
    def recent(self) -> bool:
        return self.alive and clock() - self.used < _RECENT

    def keep_alive(self) -> None:
        """Note a fetch that the proxy answered. Unless the gateway hears of it, now or by
        `remind`, it expires a scanner that is being read."""
        self.owed = True
        if not self.recent:
            self.remind()

    def remind(self) -> None:
        if self.owed:
            self.owed, self.used = False, clock()
            spawn(self._touch())

    async def answers(self) -> bool:
        """Whether the gateway still has it."""
        return self.recent or await self._touch()

    async def fetch(self, call: Message, trip: Trip) -> Message:
        if self.broken or not self.alive:
            cause = "a reply was lost" if self.broken else "its gateway restarted"
            return call.declared_error(ILLEGAL_ARGUMENT, f"scanner ID is invalid: {cause}")
        try:
            return await self._forward(call, trip)
        except UpstreamError as error:
            self.broken |= error.sent
            raise

    async def close(self, call: Message, trip: Trip) -> Message:
        return await self._forward(call, trip) if self.alive else call.answer(b"\0")

    async def discard(self) -> None:
        """Close it, with nobody to tell."""
        self.owed = False
        await self._tend(b"closeScanner" if self.thrift2 else b"scannerClose", {})

    async def _touch(self) -> bool:
        """A fetch of no rows moves nothing, and starts the gateway's timeout again."""
        self.used = clock()
        name = b"getScannerRows" if self.thrift2 else b"scannerGetList"
        return await self._tend(name, {2: (I32, 0)})

    async def _tend(self, name: bytes, args: Struct) -> bool:
        call = Message.call(BINARY, name, {1: (I32, self.id)} | args)
        trip = Trip(
            UPKEEP, False, self.gateways.settings.connect_timeout, self.identity, self.gateway
        )
        trip.table = self.table
        with contextlib.suppress(UpstreamError):
            return self.alive and (await self.gateways.call(call, trip)).outcome == SUCCESS
        return False

    async def _forward(self, call: Message, trip: Trip) -> Message:
        identity = trip.identity
        if identity and self.identity and identity.user and identity.ticket is None:
            # A call that came through another worker has left its ticket there.
            identity = self.identity if identity.account == self.identity.account else identity
        trip = replace(trip, identity=identity, gateway=self.gateway, table=self.table)
        self.owed, self.used = False, clock()
        return await self.gateways.call(addressed(call, self.id), trip)
