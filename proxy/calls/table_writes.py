"""Calls that may change a whole table, or any table. Nothing of it is served while one lasts."""

from ..core.caller import Caller
from ..core.engine import Engine
from ..core.routes import TableState
from ..upstream.errors import UpstreamError
from ..upstream.gateways import Gateways, Trip
from ..wire.message import Message
from ..wire.methods import TableWrite
from ..wire.writes import is_refusal, is_settled, table_target
from .quarantine import Quarantine


class TableWrites:
    def __init__(self, engine: Engine, gateways: Gateways, quarantine: Quarantine) -> None:
        self._engine, self._gateways, self._quarantine = engine, gateways, quarantine

    async def operate(self, call: Message, method: TableWrite, caller: Caller) -> Message:
        name = table_target(call, method)
        trip = Trip(identity=caller.identity, timeout=self._engine.settings.upstream.ddl_timeout)
        state = self._engine.table(name) if name else None
        # A compaction is only asked for, and goes on after the reply.
        return await self._blocking(call, trip, state, True, method.or_region)

    async def write(
        self, call: Message, caller: Caller, state: TableState | None, deferred: bool = False
    ) -> Message:
        """Forward a call that could change any row of a table, or with None, of any table."""
        return await self._blocking(call, Trip(identity=caller.identity), state, False, deferred)

    async def _blocking(
        self, call: Message, trip: Trip, state: TableState | None, operation: bool, deferred: bool
    ) -> Message:
        cache, scope = self._engine.cache, state.rows if state else None
        cache.block(scope)
        changed, settled = True, False
        try:
            reply = await self._gateways.call(call, trip)
            refused = operation and is_refusal(reply, state.name if state else b"")
            changed = not (reply.unknown_method or refused)
            settled = not changed or (is_settled(reply) and not deferred)
            return reply
        except UpstreamError as error:
            changed, settled = error.sent, not error.sent
            raise
        finally:
            if not settled:
                self._quarantine.add_table(state)
            if changed:
                self._quarantine.changed(state)
            cache.unblock(scope)
