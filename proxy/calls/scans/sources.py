"""Where a scan's rows come from. That is settled at its first fetch, as in HBase.

In order: a run on the shelf, the cache, an identical scan under way, the cache with its gaps
filled, and a scanner of its own.
"""

import asyncio
import contextlib
import math
from bisect import bisect_left
from collections.abc import Hashable

from palpatine.cache.ranges import MAX_ROWS

from ...core.account import READ_AHEAD
from ...core.metrics import JOINED, PREFETCH_HIT
from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...upstream.errors import UpstreamError
from ...upstream.exchange import CLIENT
from ...wire.codec import WireError
from ...wire.message import Message
from ...wire.scans import Scan
from .reading import MAX_AHEAD, Reading, Shared
from .run import Run
from .shelf import Shelf, key_of

# Each gap costs two round trips.
MAX_GAPS = 3
_FIRST_PULL, _LARGEST_PULL = 16, 1000  # rows, when reading on to a scan's end
_REPEATS = 0.9  # the chance that a scan which has been made twice is made again


class Sources:
    def __init__(self, shared: Shared) -> None:
        self.shelf = Shelf()
        self._shared = shared
        self._under_way: dict[Hashable, Run] = {}
        self._opening: dict[Hashable, asyncio.Event] = {}
        self._opened: dict[Hashable, Run] = {}  # and not yet read

    def known(self, route: RangeRoute, scan: Scan) -> bool:
        """Whether this very scan is under way, on the shelf or cached."""
        return self.waiting(route, scan) or bool(route.cover(scan, clock()))

    def waiting(self, route: RangeRoute, scan: Scan) -> bool:
        key = key_of(route, scan)
        return key in self._opened or key in self._under_way or key in self.shelf

    async def check(self, route: RangeRoute, scan: Scan) -> Run | Message | None:
        """Have the gateway parse a filter, and return its refusal, or the run that it opened."""
        if opening := self._opening.get(key := key_of(route, scan)):
            await opening.wait()
        if self.known(route, scan):
            return None
        run, opening = Run(self._shared, route, scan), asyncio.Event()
        self._opening.setdefault(key, opening)
        try:
            if refusal := await run.reading.open():
                return refusal
        finally:
            if not run.reading.remote:
                run.close()
            opening.set()
            if self._opening.get(key) is opening:
                del self._opening[key]
        if self._opened.setdefault(key, run) is not run:
            run.close()
        return run

    def withdraw(self, run: Run) -> None:
        """Close a run from `check`, unless some scan has taken it."""
        if self._opened.get(key := key_of(run.route, run.scan)) is run:
            self._opened.pop(key).close()

    async def find(self, route: RangeRoute, scan: Scan, count: int) -> Run:
        """Return the run for a scan whose first fetch is of `count` rows. Give it to `leave`."""
        key = key_of(route, scan)
        if run := await self._ready(route, scan, count):
            return run
        if (leader := self._under_way.get(key)) and leader.reading.promising:
            async with leader.turn:
                if self._under_way.get(key) is leader:
                    await self.finish(leader, self._may_finish(route, scan, count), CLIENT)
            self._catch_up()
            if run := await self._ready(route, scan, count):
                run.outcome = JOINED
                return run
        run = self._unread(key) or Run(self._shared, route, scan)
        run.route = route
        self.enter(run)
        if not scan.exact and scan.most == math.inf and self._may_finish(route, scan, count):
            try:
                async with run.turn:
                    filled = await self._fill_gaps(run, count)
            except BaseException:
                self.leave(run)
                raise
            if filled:
                self.leave(run)
                return filled
        return run

    async def sweep(self, everything: bool) -> None:
        self.shelf.sweep(everything)
        if everything:
            await asyncio.gather(*self._shared.closing)

    def enter(self, run: Run) -> None:
        self._under_way[key_of(run.route, run.scan)] = run

    def leave(self, run: Run) -> None:
        if self._under_way.get(key := key_of(run.route, run.scan)) is run:
            del self._under_way[key]

    async def finish(self, run: Run, fully: bool, pool: str) -> None:
        """Read on to a scan's end, so that it is cached. Unless `fully`, it must be near."""
        reading, scan, habits = run.reading, run.scan, run.route.habits
        if reading.done or not reading.count or not (fully or scan.ends):
            return
        if not await self._shared.regions.single(run.route, *scan.span):
            return
        most = math.inf if fully else MAX_ROWS
        while (
            reading.count < most
            and reading is run.reading
            and not (run.closed or reading.done)
            and (run.whole or not scan.exact)
            and reading.promising
            and run.sound
        ):
            fit = 1 + reading.room * reading.count / max(run.route.room - reading.room, 1)
            fit = min(fit, MAX_AHEAD / max(habits.row_size.bytes, 1))
            count = min(max(reading.count, _FIRST_PULL), _LARGEST_PULL, most - reading.count, fit)
            # Scans that coincide share one whatever the heuristic: it saves the others' calls.
            spare = self._shared.fits(run.last_size) and (
                count * habits.row_size.bytes <= run.route.account.funds()
            )
            if count < 1 or not (spare if fully else run.pays(int(count), _REPEATS)):
                return
            if not await run.read_ahead(int(count), pool):
                return

    async def _ready(self, route: RangeRoute, scan: Scan, count: int) -> Run | None:
        if run := await self.shelf.take(route, scan):
            at_once = _at_once(scan, run.held, count) if run.reading.done else run.held <= count
            usable = at_once or await self._shared.regions.single(route, *scan.span)
            self._catch_up()
            if usable and run.reading.unwritten:
                return run
            run.close()
        return await self._pinned(route, scan, count)

    async def _pinned(self, route: RangeRoute, scan: Scan, count: int) -> Run | None:
        if not (chunks := route.cover(scan, clock())):
            return None
        (start, end), rows = scan.span, sum(len(chunk.keys) for chunk in chunks)
        if not scan.exact:  # The first and the last may reach beyond it.
            first, last = chunks[0].keys, chunks[-1].keys
            rows -= bisect_left(first, start) + len(last) - bisect_left(last, end)
        if not _at_once(scan, rows, count):
            examined = max(start, chunks[0].start), min(end, chunks[-1].end)
            if not await self._shared.regions.single(route, *examined):
                return None
            self._catch_up()
            if route.cover(scan, clock()) != chunks:
                return None
            if not self._shared.fits(sum(chunk.size for chunk in chunks)):
                return None
        run = Run(self._shared, route, scan)
        if chunks[0].prefetched:
            run.outcome = PREFETCH_HIT
        run.pin(route.take(scan, chunks))
        return run

    async def _fill_gaps(self, run: Run, count: int) -> Run | None:
        """Return a run from the cache, if a few short scans complete what that holds."""
        route, fetched = run.route, 0
        gaps = route.gaps(run.scan, clock())
        account, row_size = route.account, max(route.habits.row_size.bytes, 1)
        most = int(min(account.rows, min(account.funds(), MAX_AHEAD) / row_size))
        if not 0 < len(gaps) <= MAX_GAPS or account.rows < MAX_ROWS or most < 1:
            return None
        if not await self._shared.regions.single(route, *run.scan.span):
            return None
        for start, end in gaps:
            rows = max(most - fetched, 1)
            gap = Reading(self._shared, route, route.shape.probe(run.scan.table, start, end, rows))
            with contextlib.ExitStack() as stack:
                stack.callback(gap.hang_up)
                stack.callback(gap.release)
                stack.enter_context(contextlib.suppress(UpstreamError, WireError))
                await gap.speculate(READ_AHEAD, rows, CLIENT, False)
            fetched += gap.count
            if gap.reach < end:
                break
        self._catch_up()
        if filled := await self._pinned(route, run.scan, count):
            account.used(fetched)
            filled.missed(fetched)
            filled.counted = fetched
        else:
            self._shared.engine.metrics.prefetches.update(issued=fetched, wasted=fetched)
        return filled

    def _unread(self, key: Hashable) -> Run | None:
        run = self._opened.pop(key, None)
        if run and not (run.reading.remote and run.reading.remote.recent):
            run.close()
            return None
        return run

    def _catch_up(self) -> None:
        """Hear of other workers' writes, which a wait may have let in."""
        if peers := self._shared.engine.cache.peers:
            peers.catch_up()

    @staticmethod
    def _may_finish(route: RangeRoute, scan: Scan, count: int) -> bool:
        """A client that fetches fewer rows than it has the gateway take means to stop there."""
        habits = route.habits
        return min(habits.finishes.share, habits.fits.share) > 0.5 and count >= (scan.caching or 0)


def _at_once(scan: Scan, rows: int, count: int) -> bool:
    """Whether a first fetch of `count` takes a scan of so many rows to its very end."""
    return rows < count or scan.most <= count
