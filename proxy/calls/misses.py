"""A read that must wait: joining fetches, taking tokens, and putting its reply together."""

from collections import deque
from typing import Any

from palpatine.cache.table import Fill

from ..core.account import COLUMNS, largest_reply
from ..core.causes import FEED, HELD, LARGE, TTL
from ..core.lookup import Lookup, narrow
from ..core.metrics import BYPASS, JOINED, MISS
from ..core.predictor import Predictor
from ..core.prefetcher import Batch
from ..core.routes import Route
from ..core.widening import Widening
from ..net.clock import clock
from ..net.tasks import Sweep
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT, MAX_MERGED_BYTES, MAX_MERGED_ROWS, Exchange, Outcome
from ..wire.codec import Chunk
from ..wire.message import SMALL, Message
from .fetcher import Fetch, Fetcher, Waiter
from .merging import Merged
from .replies import Bypass, Replies
from .request import Forward, Request

# The rows of one batch that are learned from.
_OBSERVED_IN_BATCH = 128
_TICK = 0.02


class Waits:
    """What waiting reads share."""

    def __init__(self, fetcher: Fetcher, predictor: Predictor, replies: Replies) -> None:
        self.fetcher, self.predictor, self.replies = fetcher, predictor, replies
        self.lookup = Lookup()
        self._impatient: deque[tuple[float, Read]] = deque()  # with when each stops waiting
        self._sweep = Sweep(_TICK, self._stop_waiting)

    def limit(self, read: "Read") -> None:
        """A read that depends on speculation soon asks for itself."""
        patience = read.wants[0].route.account.latency.patience()
        self._impatient.append(
            (clock() + patience * (1 + len(read.wants) // MAX_MERGED_ROWS), read)
        )
        self._sweep.start()

    def _stop_waiting(self) -> bool:
        now, waiting = clock(), self._impatient
        self._impatient = deque([each for each in waiting if now < each[0] and each[1].wants])
        for deadline, read in waiting:
            if now >= deadline:
                read.forward()
        return bool(self._impatient)


class Want(Waiter):
    """One row of a read. `source` is the route of the entry or fetch that answers it."""

    def __init__(self, read: "Read", route: Route, row: bytes, outcome: int) -> None:
        self.read, self.route, self.source, self.row = read, route, route, row
        self.outcome, self.cause = outcome, ""
        self.body: bytes | None = None
        self.whole: bytes | None = None  # the source's body, if it was fetched
        self.widens = True  # Otherwise a wider row has been seen not to help.

    def arrived(self, body: bytes | None, failure: UpstreamError | None) -> None:
        self.whole = body
        self.body = None if body is None else narrow(self.route, self.source, body)
        self.read.settle(self.body is not None, failure)


class Read:
    """A read with several rows, or with one that is not cached."""

    def __init__(self, waits: Waits, request: Request, many: bool) -> None:
        self.waits, self.request, self._many = waits, request, many
        self.wants: list[Want] = []  # in the call's order. It is emptied when the read is over.
        self._own: list[Want] = []  # those that it must fetch
        self._missing = 0
        self._widens, self._speculative, self._forwarded = True, False, False

    def miss(self, route: Route, row: bytes) -> Want:
        """Note a row that the lookup has just failed to find."""
        lookup, want = self.waits.lookup, Want(self, route, row, MISS)
        want.cause, want.widens = lookup.cause, lookup.widens
        self._own.append(want)
        return want

    def _join(self) -> None:
        """Wait for the rows that are on their way already."""
        lookup, now, missing = self.waits.lookup, self.request.started, self._own
        self._missing, self._own = len(missing), []
        for want in missing:
            route, rows = want.route, len(self.wants)
            fill = lookup.under_way(route, want.row, rows, now) if want.widens else None
            if fill is None or lookup.source is None:
                self._widens &= want.widens and (not self._own or self._own[0].route is route)
                self._own.append(want)
            else:
                want.outcome, want.source = JOINED, lookup.source
                self._speculative |= fill.depth > 0 or want.source is not route
                self.waits.fetcher.enlist(fill, want)

    def start(self) -> None:
        waits, wants, now = self.waits, self.wants, self.request.started
        first = wants[0].route
        if first.shut(now) if len(wants) > 1 else first.bypasses(wants[0].row, now):
            cause = HELD if first.rows.blocked else FEED
            keys = [(want.route.shape.text, want.row) for want in wants]
            self.wants, self._own = [], []
            bypass = Bypass(waits.replies, self.request, first.state.name, len(wants), cause, keys)
            waits.fetcher.gateways.send(bypass)
            return
        self._join()
        if not self._own:
            self._observe(wants)
            if not self._missing:
                self._assemble()
        elif first.account.saturated(now):  # It is observed first, to take what it predicts along.
            batch = self._take_tokens()
            self._observe(wants)
            route = batch[0][0]
            self._send(batch, waits.predictor.riders(route, now) if route.shape.batches else None)
        else:
            self._send(self._take_tokens(), None)
            self._observe(wants)
        if self._speculative and self.wants:
            waits.limit(self)

    def _take_tokens(self) -> Batch:
        """One call reads every row with the same columns, so either all are widened or none is."""
        now, first = self.request.started, self._own[0].route
        wide = self.waits.lookup.to_fetch(first, len(self._own), now) if self._widens else first
        batch: Batch = []
        for want in self._own:
            route = want.source = want.route if wide is first else wide
            unheard = self._many and route.bypasses(want.row, now)
            fill = None if unheard else route.rows.begin(want.row, route.key, now)
            if fill is None:
                fill = Fill(route.rows, want.row, route.key, now)
                want.outcome, want.cause = BYPASS, FEED if unheard else HELD
            batch.append((route, fill))
        return batch

    def _observe(self, wants: list[Want]) -> None:
        request, predictor = self.request, self.waits.predictor
        wants = list(dict.fromkeys(wants))[:_OBSERVED_IN_BATCH] if self._many else wants
        for want in wants:
            more, now = want is not wants[-1], request.started
            predictor.observe(request.caller, want.source, want.row, want.outcome, now, more)

    def _send(self, batch: Batch, riders: Batch | None) -> None:
        first = self._own[0]
        added = first.source is not first.route or riders is not None
        verbatim = len(batch) == len(self.wants) and not added
        self._speculative |= added
        call = self.request.call if verbatim else None
        miss = Miss(self, batch + riders if riders else batch, call, verbatim and not self._many)
        if added:
            miss.max_reply = largest_reply(miss.size)
        self.waits.fetcher.gateways.send(miss)

    def waiting(self) -> bool:
        """Whether it still needs the rows that it sent for."""
        return len(self.wants) > 0 and not (self._forwarded or self.request.caller.closed)

    def landed(self, miss: "Miss", reply: Message | None, bodies: list[bytes] | None) -> None:
        """A miss that was merged has bodies, and no reply of its own."""
        request, own, now = self.request, self._own, clock()
        for at in range(len(own)):
            self._weigh(own[at], reply, None if bodies is None else bodies[at])
        if miss.message is request.call and reply is not None:
            self.finish(reply)
        elif bodies is not None:
            for at in range(len(own)):
                own[at].arrived(bodies[at], None)
        else:
            self.settle(False, None if miss.max_reply and self.waiting() else miss.failure)
        if bodies is not None:
            predictor = self.waits.predictor
            for at in range(len(own), len(bodies)):
                route, fill = miss.batch[at]
                predictor.replied(request.caller, route, fill.row, bodies[at], now, fill.depth)
        self._own = []

    def _weigh(self, want: Want, reply: Message | None, body: bytes | None) -> None:
        """Learn what a fetched row says about fetching more."""
        route, state = want.route, want.route.state
        want.whole = body
        if body is None:
            if reply is not None and reply.succeeded():
                want.cause = LARGE
            elif want.source is not route:
                state.widening = Widening()  # One of its families may have gone.
            return
        if state.expiry.families is None or len(body) > route.max_row:
            want.cause = LARGE if len(body) > route.max_row else TTL
        if want.source is not route:
            extra = max(len(body) - int(route.size.bytes), 0)
            route.account.settle(COLUMNS, 0, 0, 1, extra)
        elif route.named and route.widening is not state.widening:
            route.widening = state.widening
            state.widening.answered(route.shape.view.columns, route.size)

    def settle(self, found: bool, failure: UpstreamError | None) -> None:
        """Hear of one row that was missing."""
        self._missing -= found
        if failure is not None:
            if not self._forwarded:
                self.finish(failure)
        elif not found:
            self.forward()
        elif not self._missing:
            self._assemble()

    def forward(self) -> None:
        """Only the gateway can say how the whole call ends."""
        if self.wants and not self._forwarded:
            self._forwarded = True
            for want in self.wants:
                want.outcome = (
                    MISS if want.outcome == JOINED and want.body is None else want.outcome
                )
            self.waits.fetcher.gateways.send(
                Forward(self.request, self.wants[0].route, self.finish)
            )

    def _assemble(self) -> None:
        bodies = [want.body or b"" for want in self.wants]
        size = sum(map(len, bodies))
        if not bodies:
            return
        if size > self.waits.fetcher.gateways.limits.message:
            self.forward()
            return
        parts = self.wants[0].route.shape.join(bodies) if self._many else list[Chunk](bodies)
        if size <= SMALL:
            self.finish(self.request.call.answer(b"".join(parts)))
        else:
            self.waits.replies.deliver(self.request, parts)
            self._note(size)

    def finish(self, outcome: Outcome) -> None:
        if self.wants:
            self.request.finish(outcome, self.waits.replies.seconds)
            reply = outcome if isinstance(outcome, Message) else None
            self._note(reply.size if reply is not None and reply.succeeded() else 0)

    def _note(self, size: int) -> None:
        """`size` is that of a successful reply."""
        replies, request, now = self.waits.replies, self.request, clock()
        wants, self.wants = self.wants, []
        for want in wants:
            state = want.route.state
            if want.outcome >= JOINED:
                state.counts[want.outcome] += 1
            if want.outcome >= MISS:
                state.causes[want.cause] += 1
            if replies.taps and size:
                took = None if self._many or want.outcome == JOINED else now - request.started
                replies.tap(
                    request, state.name, want.route.shape.text, want.row, size // len(wants), took
                )
        want = wants[0]
        want.route.account.delivered(size)
        if not self._many and size and want.whole is not None:
            self.waits.predictor.replied(request.caller, want.source, want.row, want.whole, now)


class Miss(Fetch):
    """The rows that a read lacks, and then any predicted rows that share their call."""

    def __init__(self, read: Read, batch: Batch, call: Message | None, point: bool) -> None:
        caller, route = read.request.caller, batch[0][0]
        self.prepare(read.waits.fetcher, batch, CLIENT, call, point, caller.identity, caller)
        self._read = read
        small = self.rows < MAX_MERGED_ROWS and 2 * self.size <= MAX_MERGED_BYTES
        # A merged call that is given up wastes bytes, so none is made for a table that is in debt.
        if small and route.shape.batches and route.account.funds() > 0 and _one_route(batch):
            self.group = route.key

    def wanted(self) -> bool:
        return self._read.waiting()

    def merge(self, members: list[Any]) -> Exchange:
        return Merged(members)

    def landed(self, reply: Message | None, bodies: list[bytes] | None) -> None:
        self._read.landed(self, reply, bodies)


def _one_route(batch: Batch) -> bool:
    first = batch[0][0]
    for route, _ in batch:  # noqa: SIM110
        if route is not first:
            return False
    return True
