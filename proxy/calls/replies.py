"""What every read does with its answer, however it was found."""

from palpatine.cache.entry import Entry
from palpatine.mining.traces import Access

from ..core.engine import Engine
from ..core.metrics import BYPASS, HIT, PREFETCH_HIT
from ..core.routes import Route
from ..net.budget import Budget
from ..net.clock import clock
from ..net.tasks import spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT, Exchange
from ..wire.codec import Chunk
from ..wire.message import Message
from .audit import Audit
from .request import Request


class Replies:
    def __init__(self, engine: Engine, audit: Audit, budget: Budget) -> None:
        self.engine, self.metrics, self.cache = engine, engine.metrics, engine.cache
        self.seconds = engine.metrics.call_seconds["read"]
        self._audit, self._budget = audit, budget
        self.configure()

    def configure(self) -> None:
        self.taps = self.engine.settings.taps
        self._until_audit = self._audit.gap()

    def use(self, route: Route, row: bytes, body: bytes, entry: Entry) -> int:
        """Count a row that an entry has answered, and return its outcome."""
        self._until_audit -= 1
        if self._until_audit <= 0:
            self._until_audit = self._audit.gap()
            self._audit.sample(route, row, body, entry)
        outcome = PREFETCH_HIT if self.cache.use(entry) else HIT
        route.state.counts[outcome] += 1
        return outcome

    def deliver(self, request: Request, parts: list[Chunk]) -> None:
        """Answer with a large body, once there is memory for it."""
        spawn(self._deliver(request, parts))

    async def _deliver(self, request: Request, parts: list[Chunk]) -> None:
        request.finish(request.call.answer(await self._budget.assemble(parts)), self.seconds)

    def tap(
        self, request: Request, table: bytes, view: str, row: bytes, size: int, took: float | None
    ) -> None:
        if row:
            client = str(request.caller.number)
            access = Access(request.started, client, False, table, row, size, view, took)
            self.engine.outlet.tap(access)


class Bypass(Exchange):
    """A read that the cache has no part in. `keys` are its views and rows, for the trace."""

    def __init__(
        self,
        replies: Replies,
        request: Request,
        table: bytes,
        rows: int,
        cause: str,
        keys: list[tuple[str, bytes]] | None,
    ) -> None:
        self.load(request.call, CLIENT, True, request.caller.identity, table, request.caller)
        self._replies, self._request = replies, request
        self._table, self._rows, self._cause, self._keys = table, rows, cause, keys

    def answered(self, reply: Message) -> None:
        replies, request, keys = self._replies, self._request, self._keys
        request.finish(reply, replies.seconds)
        good = reply.succeeded()
        self._count(good and self._rows > 0 and len(self._table) > 0)
        if good and replies.taps and keys and (self.identity is None or self.identity.cached):
            took = (clock() - request.started) / len(keys)
            for view, row in keys:
                replies.tap(request, self._table, view, row, reply.size // len(keys), took)

    def failed(self, error: UpstreamError) -> None:
        self._request.finish(error, self._replies.seconds)
        self._count(False)

    def _count(self, confirmed: bool) -> None:
        metrics = self._replies.metrics
        metrics.reads_of(self._table, confirmed)[BYPASS] += self._rows
        metrics.why(self._table, self._cause, self._rows)
