"""One call to a gateway, from its wait for a connection to its outcome."""

import asyncio
from collections.abc import Callable
from typing import Any

from ..core.caller import Caller, Identity
from ..core.latency import Latency
from ..wire.message import Message
from ..wire.tables import table_in
from .errors import UpstreamError

CLIENT, PREFETCH, UPKEEP = "client", "prefetch", "upkeep"  # the pools
# One region server reads a call's rows in turn, so a call that several clients share stays small.
MAX_MERGED_ROWS, MAX_MERGED_BYTES = 32, 256 * 1024
Outcome = Message | UpstreamError


class Exchange:
    """Exactly one of `answered` and `failed` is called, and never before it has been sent off."""

    def __init__(
        self,
        message: Message,
        pool: str = CLIENT,
        repeatable: bool = False,
        identity: Identity | None = None,
    ) -> None:
        self.load(message, pool, repeatable, identity)

    def load(
        self,
        message: Message,
        pool: str,
        repeatable: bool,
        identity: Identity | None,
        table: bytes | None = None,
        caller: Caller | None = None,
    ) -> None:
        """A repeatable call only reads, so it may be sent again. `caller` is who waits for it."""
        self.message, self.pool = message, pool
        self.repeatable, self.identity, self.caller = repeatable, identity, caller
        self.table = table_in(message) if table is None else table
        self.timeout = 0.0  # 0 for upstream.timeout
        self.max_reply = 0  # bytes, past which the reply is given up. 0 for limits.message.
        self.latency: Latency | None = None  # its table's, if it is a read of a few rows
        # Waiting calls of one table and group can be merged. They estimate their replies' sizes.
        self.group: str | None = None
        self.rows, self.size = 0, 0.0
        self.members: list[Exchange] | None = None  # that it was merged from
        self.gateway: Any = None  # Set beforehand to pin the call. Afterwards, who answered.
        self.pinned = self.late = self.abandoned = False
        self.queued = self.sent = self.deadline = 0.0
        self.tried: list[Any] | None = None  # gateways that have failed it
        self.refusal: Message | None = None  # the error that one of them replied with
        self.report: Callable[[Exchange, Outcome], None] = _end  # how a gateway ends it

    def wanted(self) -> bool:
        """Whether anyone still waits for it."""
        return self.caller is None or not self.caller.closed

    def merge(self, members: "list[Exchange]") -> "Exchange":
        """Return one exchange that ends all of these, which are of its group."""
        raise NotImplementedError

    def overdue(self) -> None:
        """Hear, once, that it has taken far longer than its table's reads do."""

    def end(self, outcome: Outcome) -> None:
        if isinstance(outcome, Message):
            self.answered(outcome)
        else:
            self.failed(outcome)

    def answered(self, reply: Message) -> None:
        raise NotImplementedError

    def failed(self, error: UpstreamError) -> None:
        raise NotImplementedError


class Awaited(Exchange):
    """For a coroutine: a scan, a table operation, or the proxy's own upkeep."""

    async def result(self, send: Callable[[Exchange], None]) -> Message:
        """Raises UpstreamError."""
        self._ended: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        send(self)
        try:
            return unwrap(await self._ended)
        finally:  # An error's traceback would hold this frame, and so the message, in a cycle.
            self._ended = _OVER

    def answered(self, reply: Message) -> None:
        resolve(self._ended, reply)

    def failed(self, error: UpstreamError) -> None:
        resolve(self._ended, error)


_OVER: Any = None


def _end(exchange: Exchange, outcome: Outcome) -> None:
    exchange.end(outcome)


def resolve(future: "asyncio.Future[Outcome] | None", outcome: Outcome) -> None:
    if future is not None and not future.done():
        future.set_result(outcome)


def unwrap(outcome: Outcome | None) -> Message:
    if isinstance(outcome, Message):
        return outcome
    try:
        raise outcome or UpstreamError()
    finally:
        outcome = None
