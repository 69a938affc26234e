"""The write path. A write is sent once, and its rows are held until nothing more can come of it.

If its outcome is unknown, or the gateway may not have applied it yet, the hold lasts for
`cache.write_quarantine` after the client has its answer.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from palpatine.cache.table import Table
from palpatine.config.names import is_table_name
from palpatine.mining.items import Prediction
from palpatine.mining.traces import Access

from ..core.caller import Caller
from ..core.engine import Engine
from ..core.routes import TableState
from ..feed.protocol import Kind, Record, cell_ttl
from ..net.clock import clock
from ..net.link import sliced, spawn
from ..upstream.errors import UpstreamError
from ..upstream.gateways import Gateways, Trip
from ..wire.codec import Codec, Steps, finish
from ..wire.message import Message
from ..wire.methods import RowWrite, TableWrite
from ..wire.writes import is_refusal, is_settled, row_targets, table_target
from .schemas import Schemas

# Past this many rows in quarantine, whole tables go there instead.
MAX_QUARANTINED = 100_000
_ROWS_PER_BREATH = 256

Rows = list[tuple[TableState, list[bytes]]]


class Hold(NamedTuple):
    written: Rows
    held: Rows
    rereads: list[Prediction]


class Writes:
    def __init__(self, engine: Engine, gateways: Gateways, schemas: Schemas) -> None:
        self.quarantined = 0  # rows
        self._engine, self._gateways, self._schemas = engine, gateways, schemas
        self._shut: dict[TableState | None, asyncio.TimerHandle] = {}

    @property
    def unsettled(self) -> bool:
        return bool(self.quarantined or self._shut)

    async def rows(self, call: Message, method: RowWrite, caller: Caller) -> Message:
        if (hold := await sliced(self.hold(call, method))) is None:
            return await self.anything(call, caller)
        settled = False
        try:
            reply = await self._gateways.call(call, Trip(identity=caller.identity))
            settled = is_settled(reply) and (not method.deferred or reply.unknown_method)
            return reply
        except UpstreamError as error:
            settled = not error.sent
            raise
        finally:
            await sliced(self.release(hold, settled, caller, call.codec))

    def hold(self, call: Message, method: RowWrite) -> Steps[Hold | None]:
        """Return None if there are too many tables to follow."""
        engine, written = self._engine, Rows()
        targets = yield from row_targets(call, method)
        for name, rows in targets.rows.items():
            if (state := engine.table(name)) is None:
                return None
            written.append((state, rows))
        for name, seconds in targets.cell_ttls:
            engine.tables[name].expiry.note_cell_ttl(seconds, seconds)
            self._announce(cell_ttl(name, seconds, seconds))
        rereads = [prediction for each in written for prediction in engine.rereads(*each)]
        # No row key is empty. Holding one keeps each table from being forgotten between breaths.
        held = [(state, [b""]) for state, _ in written] + written
        yield from _each_row(held, engine.cache.hold)
        return Hold(written, held, rereads)

    def release(self, hold: Hold, settled: bool, caller: Caller, codec: Codec) -> Steps[None]:
        engine = self._engine
        for state, rows in hold.written if engine.announce else ():
            self._announce(Record(Kind.ROWS if settled else Kind.UNSETTLED_ROWS, state.name, rows))
        if not settled:
            yield from self._quarantine_rows(hold.held)
        else:
            yield from _each_row(hold.held, engine.cache.release)
            if hold.rereads:
                routes, loop = engine.routes(codec, caller.port), asyncio.get_running_loop()
                loop.call_soon(engine.prefetch, caller, routes, hold.rereads, clock())
        if tap := engine.tap:
            now, client = clock(), str(caller.number)
            yield from _each_row(
                hold.written, lambda t, row: tap(Access(now, client, True, t.name, row))
            )

    async def table(self, call: Message, method: TableWrite, caller: Caller) -> Message:
        name = table_target(call, method)
        trip = Trip(identity=caller.identity, timeout=self._engine.settings.upstream.ddl_timeout)
        return await self._blocking(call, trip, self._engine.table(name) if name else None)

    async def anything(self, call: Message, caller: Caller) -> Message:
        """Forward a call that could change any table."""
        return await self._blocking(call, Trip(identity=caller.identity), None)

    def quarantine(self, state: TableState, rows: list[bytes]) -> None:
        """Hold a few rows that someone else's write may yet change."""
        for row in rows:
            self._engine.cache.hold(state.rows, row)
        finish(self._quarantine_rows([(state, rows)]))

    async def _blocking(self, call: Message, trip: Trip, state: TableState | None) -> Message:
        cache, scope = self._engine.cache, state.rows if state else None
        cache.block(scope)
        changed, settled = True, False
        try:
            reply = await self._gateways.call(call, trip)
            changed = not reply.unknown_method
            settled = is_settled(reply) or (state is not None and is_refusal(reply))
            return reply
        except UpstreamError as error:
            changed, settled = error.sent, not error.sent
            raise
        finally:
            if not settled:
                self._quarantine_table(state)
            if changed:
                self._changed(state)
            cache.unblock(scope)

    def _quarantine_rows(self, held: Rows) -> Steps[None]:
        count = sum(len(rows) for _, rows in held)
        if self.quarantined + count > MAX_QUARANTINED:
            for state, _ in held:
                self._quarantine_table(state)
            yield from _each_row(held, self._engine.cache.release)
            return

        async def release() -> None:
            await sliced(_each_row(held, self._engine.cache.release))
            self.quarantined -= count

        self.quarantined += count
        self._later(lambda: spawn(release()))

    def _quarantine_table(self, state: TableState | None) -> None:
        if state in self._shut:
            self._shut[state].cancel()
        else:
            self._engine.cache.block(state.rows if state else None)
        self._shut[state] = self._later(partial(self._reopen, state))

    def _reopen(self, state: TableState | None) -> None:
        del self._shut[state]
        self._changed(state)
        self._engine.cache.unblock(state.rows if state else None)

    def _changed(self, state: TableState | None) -> None:
        self._schemas.reset(state)
        self._announce(
            Record(Kind.TABLE, state.name, []) if state else Record(Kind.EVERYTHING, b"", [])
        )

    def _announce(self, record: Record) -> None:
        if self._engine.announce and (not record.table or is_table_name(record.table)):
            self._engine.announce(record)

    def _later(self, action: Callable[[], object]) -> asyncio.TimerHandle:
        seconds = self._engine.settings.cache.write_quarantine
        return asyncio.get_running_loop().call_later(seconds, action)


def _each_row(held: Rows, action: Callable[[Table, bytes], None]) -> Steps[None]:
    for state, rows in held:
        for count, row in enumerate(rows, 1):
            action(state.rows, row)
            if not count % _ROWS_PER_BREATH:
                yield 0
