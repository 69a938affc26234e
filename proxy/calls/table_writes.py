"""Calls that may change a whole table, or any table. Nothing of it is served while one lasts."""

from palpatine.cache.store import ALL_TABLES

from ..core.caller import Caller
from ..core.changes import ACCESS_TABLES, Kind, Record, table_changed
from ..feed.stream import ChangeStream
from ..upstream.errors import UpstreamError
from ..upstream.gateways import Gateways, Trip
from ..wire.message import Message
from ..wire.methods import TableWrite
from ..wire.writes import is_refusal, is_settled, table_target


class TableWrites:
    def __init__(self, changes: ChangeStream, gateways: Gateways) -> None:
        self._engine, self._changes, self._gateways = changes.engine, changes, gateways

    async def operate(self, call: Message, method: TableWrite, caller: Caller) -> Message:
        name = table_target(call, method)
        trip = Trip(identity=caller.identity, timeout=self._engine.settings.upstream.ddl_timeout)
        table = name if name and name not in ACCESS_TABLES else ALL_TABLES
        # A compaction is only asked for, and goes on after the reply.
        return await self._blocking(call, trip, table, True, method.or_region)

    async def write(
        self, call: Message, caller: Caller, table: bytes = ALL_TABLES, deferred: bool = False
    ) -> Message:
        """Forward a call that could change any row of a table."""
        return await self._blocking(call, Trip(identity=caller.identity), table, False, deferred)

    async def change_rights(self, call: Message, caller: Caller, operation: bool) -> Message:
        """Forward a grant or a revoke, which is an `operation`, or a write to a table of rights."""
        trip = Trip(identity=caller.identity)
        reply = await self._blocking(call, trip, ALL_TABLES, operation, False)
        if reply.succeeded():  # After a failure that may yet land, the quarantine does as much.
            self._changes.apply(table_changed(ACCESS_TABLES[0]))
        return reply

    async def _blocking(
        self, call: Message, trip: Trip, table: bytes, operation: bool, deferred: bool
    ) -> Message:
        apply = self._changes.apply
        apply(Record(Kind.BLOCK, table, []))
        changed, settled = True, False
        try:
            reply = await self._gateways.call(call, trip)
            refused = operation and is_refusal(reply, table)
            changed = not (reply.unknown_method or refused)
            settled = not changed or (is_settled(reply) and not deferred)
            return reply
        except UpstreamError as error:
            changed, settled = error.sent, not error.sent
            raise
        finally:
            if not settled:
                apply(Record(Kind.UNSETTLED_TABLE, table, []))
            if changed:
                apply(table_changed(table))
            apply(Record(Kind.UNBLOCK, table, []))
