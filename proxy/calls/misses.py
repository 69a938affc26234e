"""A read that must wait: joining fetches, taking tokens, and putting its reply together."""

from collections import deque

from palpatine.cache.table import Fill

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
from ..upstream.exchange import CLIENT, Outcome
from ..wire.codec import Chunk
from ..wire.message import SMALL, Message
from .fetcher import Fetch, Fetcher, Waiter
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
        """A read that depends on a prediction's fetch soon asks for itself."""
        self._impatient.append((read.request.started + self.fetcher.engine.governor.patience, read))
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
        """Take a row that the lookup has just failed to find."""
        lookup, now = self.waits.lookup, self.request.started
        want = Want(self, route, row, MISS)
        want.cause = lookup.cause
        self._missing += 1
        fill = lookup.under_way(route, row, now) if lookup.widens else None
        if fill is None or lookup.source is None:
            self._widens &= lookup.widens and (not self._own or self._own[0].route is route)
            self._own.append(want)
        else:
            want.outcome, want.source = JOINED, lookup.source
            self._speculative |= fill.depth > 0
            self.waits.fetcher.enlist(fill, want)
        return want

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
        if not self._own:
            self._observe(wants)
            if not self._missing:
                self._assemble()
        elif waits.predictor.sharing:
            batch = self._take_tokens()
            self._observe(wants)
            route = batch[0][0]
            self._send(batch, waits.predictor.riders(route, now) if route.shape.batches else None)
        else:
            self._send(self._take_tokens(), None)
            self._observe(wants)
        if self._speculative:
            waits.limit(self)

    def _take_tokens(self) -> Batch:
        """One call reads every row with the same columns, so either all are widened or none is."""
        now, first = self.request.started, self._own[0].route
        wide = self.waits.lookup.to_fetch(first) if self._widens else first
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
        verbatim = len(batch) == len(self.wants) and first.source is first.route and not riders
        self._speculative |= bool(riders)
        call = self.request.call if verbatim else None
        miss = Miss(self, batch + riders if riders else batch, call, verbatim and not self._many)
        self.waits.fetcher.gateways.send(miss)

    def landed(self, miss: "Miss", reply: Message | None, bodies: list[bytes] | None) -> None:
        request, own, now = self.request, self._own, clock()
        riders = len(miss.batch) > len(own)
        if reply is not None:
            in_flight = self.waits.fetcher.gateways.in_flight
            self.waits.predictor.fetched(now - miss.sent, len(miss.batch), in_flight, now)
        for at in range(len(own)):
            self._weigh(own[at], reply, None if bodies is None else bodies[at])
        if miss.message is request.call:
            self.finish(miss.failure if reply is None else reply)  # type: ignore[arg-type]
        elif bodies is not None:
            for at in range(len(own)):
                own[at].arrived(bodies[at], None)
        else:
            self.settle(False, None if riders else miss.failure)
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
        if route.named:
            if route.widening is not state.widening:
                route.widening = state.widening
                state.widening.answered(route.shape.view.columns)
            state.widening.fetched(len(body), want.source is not route)

    def settle(self, found: bool, failure: UpstreamError | None) -> None:
        """Hear of one row that was missing."""
        self._missing -= found
        if failure is not None:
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
            self.waits.fetcher.gateways.send(Forward(self.request, self.finish))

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
        if not self._many and size and want.whole is not None:
            self.waits.predictor.replied(request.caller, want.source, want.row, want.whole, now)


class Miss(Fetch):
    """The rows that a read lacks, and then any predicted rows that share their call."""

    def __init__(self, read: Read, batch: Batch, call: Message | None, point: bool) -> None:
        self.prepare(read.waits.fetcher, batch, CLIENT, call, point, read.request.caller.identity)
        self._read = read

    def landed(self, reply: Message | None, bodies: list[bytes] | None) -> None:
        self._read.landed(self, reply, bodies)
