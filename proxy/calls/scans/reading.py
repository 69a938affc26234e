"""One scan's way through HBase: its scanner, its token, and the caching of what comes."""

import asyncio
import math
from time import time

from palpatine.cache.ranges import Answer, RangeFill, after
from palpatine.cache.table import Fill

from ...core.account import MAX_ROW, largest_reply
from ...core.caller import Caller
from ...core.engine import Engine
from ...core.ranges import RangeRoute, Rows
from ...net.clock import clock
from ...net.tasks import sliced, spawn
from ...upstream.errors import Garbled, UpstreamError
from ...upstream.exchange import CLIENT
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import Steps, WireError
from ...wire.filters import filter_of
from ...wire.message import SUCCESS, Message
from ...wire.scans import Scan, count_in
from ...wire.shapes import row_of
from .regions import Regions
from .remote import Remote

# Rows that all scanners hold together, pinned or read ahead, in bytes.
MAX_HELD = 64 * 2**20
# A larger reply is relayed without being cut up, unless it may be cached.
MAX_BATCH = 4 * 2**20
# One of more rows than this is never cut up.
MAX_SPLIT = 200_000
# The bytes that one call may read ahead, which is what the gateway takes from HBase at a time.
MAX_AHEAD = 2 * MAX_ROW
_KEYS_PER_BREATH, _CHUNKS_PER_BREATH = 512, 4


class Shared:
    """What all scans of a process have in common."""

    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self.engine, self.gateways, self.regions = engine, gateways, Regions(engine, gateways)
        self.held = 0  # bytes
        self.closing: set[asyncio.Task[None]] = set()  # scanners

    def fits(self, size: float) -> bool:
        return self.held + size <= MAX_HELD


class Reading:
    def __init__(self, shared: Shared, route: RangeRoute, scan: Scan) -> None:
        self.route, self.scan = route, scan
        self.remote: Remote | None = None
        self.token: RangeFill | None = None
        self.done = False
        self.count = self.size = 0  # rows and bytes so far
        self.reach = scan.span[0]  # For a plain scan, every row before this key has been read.
        self.room = route.room  # Once it is spent, no more is cached.
        self.expires = math.inf  # when the first of its rows does
        self.fill: Fill | None = None  # of a prediction, which its first chunk is judged for
        self._shared = shared
        self._request = b""  # as of its token; see `RangeRoute.request`

    @property
    def unwritten(self) -> bool:
        """Whether the scan would read the same if it began now."""
        route, scan = self.route, self.scan
        same = self._request == route.request(scan)
        return same and route.rows.ranges.unwritten(self.token, *scan.span)

    @property
    def promising(self) -> bool:
        """Whether all that it reads may yet be cached."""
        return self.room > 0 and self.expires > clock() and (self.unwritten or not self.count)

    async def open(self, pool: str = CLIENT, caller: Caller | None = None) -> Message | None:
        """Return the gateway's reply if it opens no scanner. Raises UpstreamError."""
        self.watch()
        call = self.route.shape.open(self.scan)
        trip = Trip(pool, identity=self.route.routes.identity, caller=caller)
        opened = await Remote.open(self._shared.gateways, call, trip)
        if isinstance(opened, Message):
            return opened
        self.remote = opened
        return None

    def watch(self) -> None:
        """Take a token, before HBase can have fixed the scan's point in time."""
        route, now = self.route, clock()
        self.release()
        if not route.shut(now) and route.state.expiry.families is not None:
            self.token = route.rows.begin_range(route.key, *self.scan.span, now)
            self._request = route.request(self.scan)

    async def speculate(
        self, kind: int, count: int, pool: str, shared: bool
    ) -> tuple[Message, Rows | None]:
        """`pull` rows that nobody has asked for, and pay for them.

        A reply that is far larger than expected is given up, unless the scanner is `shared` with a
        client, who would lose its place.
        """
        account, opens = self.route.account, self.remote is None and not self.scan.once
        estimate = int(min(count * self.route.habits.row_size.bytes, MAX_AHEAD))
        most, rows, size = 0 if shared else largest_reply(estimate), self.count, self.size
        account.reserve(estimate)
        try:
            return await self.pull(count, pool, max_reply=most)
        except (UpstreamError, WireError) as error:
            account.failed(clock(), most if isinstance(error, Garbled) else 0)
            raise
        finally:
            account.spend(self.count - rows)
            account.settle(kind, estimate, 1 + opens, self.count - rows, self.size - size)

    async def pull(
        self,
        count: int,
        pool: str,
        split: bool = True,
        caller: Caller | None = None,
        max_reply: int = 0,
    ) -> tuple[Message, Rows | None]:
        """Return the gateway's reply, and its rows unless it is an error.

        Without `split`, a large reply may come without its rows. Raises UpstreamError or WireError.
        """
        scan, shape = self.scan, self.route.shape
        if scan.once:
            self.watch()
        elif not self.remote and (refusal := await self.open(pool, caller)):
            return refusal, None
        count = int(min(scan.once or count, scan.most - self.count))
        identity = self.remote.identity if self.remote else self.route.routes.identity
        trip = Trip(pool, not self.remote, None, identity, caller=caller, max_reply=max_reply)
        if self.remote:
            reply = await self.remote.fetch(shape.next(count), trip)
        else:
            reply = await self._shared.gateways.call(shape.open(scan), trip)
        self.size += reply.size
        self.route.account.received(reply.size)
        if reply.outcome != SUCCESS:
            self.room = -1  # The gateway may have passed over rows.
            return reply, None
        self.route.state.confirm()
        try:
            got, rows = count_in(reply), None
            self.count += got
            if got:
                self.route.habits.row_size.observe(reply.size / got, True)
            self.room = self.room - reply.size if got <= MAX_SPLIT else -1
            if split or self.room >= 0 or (reply.size <= MAX_BATCH and got <= MAX_SPLIT):
                rows = await sliced(self._take(reply, got < count))
        except WireError:
            self.room = -1
            if self.remote:
                self.remote.broken = True
            raise
        self.done = got < count or self.count >= scan.most
        if self.done:
            self.hang_up()
        return reply, rows

    async def keep_answer(self, rows: Rows) -> None:
        """Cache all the rows of a filtered or reversed scan that is done."""
        route, scan, token = self.route, self.scan, self.token
        if token is None or self.room < 0 or self.expires <= clock():
            return
        (start, end), known = scan.span, filter_of(scan.filter) if scan.filter else None
        full = self.count >= scan.most
        if known and 0 < known.page <= self.count and not full:
            full = await self._shared.regions.single(route, start, end)
        if full:  # Nothing past its last row was looked at.
            start, end = (rows.keys[-1], end) if scan.reverse else (start, after(rows.keys[-1]))
        answer = Answer(self._request, start, end, rows.keys.copy(), rows.items.copy())
        route.store(answer, token, self.expires, False)

    def hang_up(self) -> None:
        if self.remote:
            self._shared.closing.add(closing := spawn(self.remote.discard()))
            closing.add_done_callback(self._shared.closing.discard)
            self.remote = None

    def release(self) -> None:
        if self.token:
            self.route.rows.ranges.tokens.pop(self.token, None)
            self.token = None

    def _take(self, reply: Message, ended: bool) -> Steps[Rows]:
        route, scan, token, epoch = self.route, self.scan, self.token, time() - clock()
        items = yield from route.shape.split(reply)
        rows = Rows([], items)
        for at in range(0, len(items), _KEYS_PER_BREATH):
            if at:
                yield
            rows.keys.extend(
                row_of(reply.codec, item) for item in items[at : at + _KEYS_PER_BREATH]
            )
        start, self.reach = self.reach, scan.span[1] if ended else after(rows.keys[-1])
        if token is None or self.room < 0:
            return rows
        if scan.exact:
            self.expires = min(self.expires, route.expires(scan, items, token.started, epoch))
            return rows
        for number, chunk in enumerate(token.chunks(start, self.reach, *rows), 1):
            expires = route.expires(scan, chunk.items, token.started, epoch)
            self.expires = min(self.expires, expires)
            prefetch = self.fill is not None and self.fill.prefetch
            if expires > clock() and route.store(chunk, token, expires, prefetch) and self.fill:
                self.fill.prefetch = False
            if not number % _CHUNKS_PER_BREATH:
                yield
        return rows
