"""One client's point misses and small writes, by callbacks rather than a task.

It keeps the rules of `reads.py` and `writes.py`, for the usual case: an open connection is free,
and speaks the client's protocol. All that can wait is done while HBase works, or once the client
has its reply. Each entry point says whether it took the call.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from palpatine.cache.store import MAX_TABLES
from palpatine.cache.table import Fill

from ..calls.router import Router
from ..calls.writes import Hold
from ..core.caller import Caller
from ..core.metrics import BYPASS, MISS
from ..core.routes import Route
from ..net.clock import clock
from ..upstream.connection import Connection, Outcome
from ..upstream.errors import UpstreamError
from ..upstream.gateway import Gateway
from ..wire.codec import finish
from ..wire.message import SMALL, SUCCESS, Message
from ..wire.methods import RowWrite
from ..wire.writes import is_settled

if TYPE_CHECKING:
    from .client import Client


_MAX_WRITE = 8192  # Its rows are found and held with no breath.


class Express:
    # Of the call under way.
    _call: Message
    _loan: tuple[Gateway, Connection]
    _started: float
    _reading: bool
    _conclude: Callable[[Outcome], None]

    def __init__(self, client: "Client", caller: Caller, router: Router) -> None:
        self._client, self._caller, self._router = client, caller, router
        self._engine, self._gateways = router.engine, router.gateways

    def miss(self, call: Message, route: Route, row: bytes, now: float) -> bool:
        rows, engine = route.rows, self._engine
        unusual = engine.tap or row in rows.fills or route.state.expiry.families is None
        if unusual or route.shut(now) or not (loan := self._gateways.borrow(call.codec)):
            return False
        fill = rows.begin(row, route.key, now)
        self._send(call, loan, now)
        self._conclude = partial(self._filled, route, fill)
        engine.observe(self._caller, route, row, MISS, now)
        return True

    def forward(self, call: Message, table: bytes, now: float) -> bool:
        """Take a point read of a table that is not cached."""
        if self._engine.tap or not (loan := self._gateways.borrow(call.codec)):
            return False
        self._send(call, loan, now)
        self._conclude = partial(self._forwarded, table)
        return True

    def write(self, call: Message, method: RowWrite) -> bool:
        engine, writes = self._engine, self._router.writes
        # A method that is not deferred names one table.
        unusual = method.deferred or call.size > _MAX_WRITE or len(engine.tables) >= MAX_TABLES
        if unusual or not (loan := self._gateways.borrow(call.codec)):
            return False
        # Nothing else in this process runs between the send and the hold. Other workers do.
        hold = finish(writes.hold(call, method)) if engine.catch_up else None
        self._send(call, loan, clock(), reading=False)
        hold = hold or finish(writes.hold(call, method))
        assert hold
        self._conclude = partial(self._written, hold)
        return True

    def _send(
        self, call: Message, loan: tuple[Gateway, Connection], now: float, reading: bool = True
    ) -> None:
        loan[1].start(call, self._gateways.settings.timeout, self._ended)
        self._call, self._loan, self._started, self._reading = call, loan, now, reading
        self._client.occupy()

    def _ended(self, outcome: Outcome) -> None:
        call, conclude, reading = self._call, self._conclude, self._reading
        again = reading and isinstance(outcome, UpstreamError) and not outcome.final
        # Another worker could take the client's next read, and must not find the rows still held.
        early = reading or not self._engine.catch_up
        if early and not again:
            self._answer(call, outcome)
        del self._call, self._conclude
        self._gateways.give_back(self._loan, outcome, seconds := clock() - self._started)
        conclude(outcome)
        if not early:
            self._answer(call, outcome)
        if again:
            self._client.begin(call)
        else:
            self._engine.metrics.call_seconds["read" if reading else "write"].observe(seconds)
        self._client.vacate()

    def _answer(self, call: Message, outcome: Outcome) -> None:
        if isinstance(outcome, UpstreamError):
            outcome = self._router.failure(call, str(outcome))
        self._client.reply(call, outcome)

    def _filled(self, route: Route, fill: Fill | None, outcome: Outcome) -> None:
        engine, body, now = self._engine, None, clock()
        if isinstance(outcome, Message):
            engine.governor.timed(now - self._started, now)
            if outcome.outcome == SUCCESS and outcome.size <= engine.settings.cache.max_row:
                route.confirm()
                body = bytes(outcome.body)
        if isinstance(outcome, Message) or outcome.final:
            route.state.counts[MISS if fill else BYPASS] += 1
        if fill:
            failure = outcome if isinstance(outcome, UpstreamError) and outcome.final else None
            self._router.fetcher.complete(route, fill, body, failure)
            if body and len(body) <= SMALL:
                engine.replied(self._caller, route, fill.row, body, now)

    def _forwarded(self, table: bytes, outcome: Outcome) -> None:
        if isinstance(outcome, Message) or outcome.final:
            confirmed = isinstance(outcome, Message) and outcome.outcome == SUCCESS
            self._engine.metrics.reads_of(table, confirmed)[BYPASS] += 1

    def _written(self, hold: Hold, outcome: Outcome) -> None:
        settled = isinstance(outcome, Message) and is_settled(outcome)
        codec = self._loan[1].dialect.codec
        finish(self._router.writes.release(hold, settled, self._caller, codec))
