"""Rows that no client has asked for yet: a scanner's next batch, a scan's next page, the end of a
scan that keeps being closed short of it, and predicted ranges."""

import contextlib
from collections.abc import Awaitable
from typing import TypeVar

from palpatine.cache.ranges import MAX_BYTES, MAX_ROWS
from palpatine.cache.table import Fill

from ...core.account import RANGE
from ...core.habits import Odds, steps_to
from ...core.ranges import RangeRoute
from ...net.tasks import spawn
from ...upstream.errors import UpstreamError
from ...upstream.exchange import PREFETCH
from ...wire.codec import WireError
from ...wire.scans import Scan
from ..fetcher import Fetcher
from .reading import Reading, Shared
from .run import Run
from .shelf import key_of
from .sources import Sources

# Scans that are remembered after their close, to see whether they are repeated or continued.
_RECENT = 4096
_LIKELY_PAGE, _MAX_PAGE = 0.7, 1000
_GOING_ON = 0.9  # the chance that a scan which has gone past its first batch takes another
T = TypeVar("T")


class Ahead:
    def __init__(self, fetcher: Fetcher) -> None:
        self._shared, self._fetcher = Shared(fetcher.engine, fetcher.gateways), fetcher
        self.sources = Sources(self._shared)
        self._stopped: dict[int, None] = {}  # hashes of scans that were closed before their end
        self._ends: dict[int, tuple[Odds, RangeRoute]] = {}  # by hash of a scan and its last row

    def continues(self, route: RangeRoute, scan: Scan) -> bool:
        """Note a new scan, and say whether it starts where a recent one stopped."""
        for last, step in steps_to(scan.start) if self._ends else ():
            if page := self._ends.pop(hash(key_of(route, scan._replace(start=last))), None):
                page[0].taken()
                page[1].habits.step = route.habits.step = step
                return True
        return False

    def fetched(self, run: Run, count: int, fetches: int) -> None:
        """Many scans want only their first batch, so a route learns whether its scans go on."""
        chance = _GOING_ON if fetches > 1 else run.route.habits.goes_on.share
        reads = chance > 0.5 and not (run.scan.exact or run.reading.done or run.held)
        if reads and run.last is not None and self._spare(run, count, chance):
            self._start(self._next_batch(run, count, run.sent, run.last))

    async def closed(self, run: Run, fetches: int, continued: bool) -> None:
        """Take a run from the client that has closed it."""
        route, scan, habits = run.route, run.scan, run.route.habits
        if fetches > 1 or not run.exhausted:
            habits.goes_on.offered(fetches > 1)
        habits.finishes.offered(run.exhausted)
        if run.reading.count:
            habits.fits.offered(run.reading.room >= 0)
        if not scan.exact and run.reading.count and (run.exhausted or run.sent >= MAX_ROWS):
            _measure(run.reading)
        if run.last is not None and (scan.exact or not run.exhausted or run.sent >= scan.most):
            self._page_ended(run, run.last, habits.pages[continued])
        async with run.turn:
            run.disown()
            stopped = hash(key_of(route, scan))
            again = stopped in self._stopped
            if not run.reading.done:
                _remember(self._stopped, stopped, None)
                if again and run.whole and self._fetcher.room(route.state.name):
                    await self._counted(self.sources.finish(run, False, PREFETCH))
            self.sources.leave(run)
            if again and not run.reading.done:
                self.sources.shelf.put(run)
            else:
                run.close()

    async def prefetch(self, route: RangeRoute, fill: Fill) -> None:
        """Fetch a predicted range, if it is short. `fill` is only for a scan to wait on."""
        (start, end), name = route.shape.bounds(fill.row), route.state.name
        reading = Reading(self._shared, route, route.shape.probe(name, start, end, MAX_ROWS))
        reading.room, reading.fill = 2 * MAX_BYTES, fill
        try:
            await self._fetcher.schemas.learn(route.state)
            with contextlib.suppress(UpstreamError, WireError):
                if start < end:
                    await reading.speculate(RANGE, MAX_ROWS, PREFETCH, False)
                    _measure(reading)
        finally:
            reading.hang_up()
            reading.release()
            self._fetcher.complete(route, fill, None)

    def _page_ended(self, run: Run, last: bytes, odds: Odds) -> None:
        route, scan, step = run.route, run.scan, run.route.habits.step
        chance = odds.share
        odds.offered()
        _remember(self._ends, hash(key_of(route, scan._replace(start=last))), (odds, route))
        likely = chance > _LIKELY_PAGE and run.sent <= _MAX_PAGE
        if not (likely and step and self._spare(run, run.sent, chance)):
            return
        page = scan._replace(start=step(last))
        if page.ordered and page != scan and not self.sources.known(route, page):
            self.sources.enter(ahead := Run(self._shared, route, page))
            self._start(self._next_page(ahead, run.sent + run.exhausted))

    async def _next_batch(self, run: Run, count: int, sent: int, last: bytes) -> None:
        if not await self._shared.regions.single(run.route, last, run.scan.span[1]):
            return
        async with run.turn:
            if sent == run.sent and not (run.closed or run.held or run.reading.done) and run.sound:
                await run.read_ahead(count)

    async def _next_page(self, run: Run, count: int) -> None:
        async with run.turn:
            try:
                await run.read_ahead(count)
            finally:
                self.sources.leave(run)
                self.sources.shelf.put(run)

    def _spare(self, run: Run, rows: int, chance: float) -> bool:
        return self._fetcher.room(run.route.state.name) > 0 and run.pays(rows, chance)

    def _start(self, work: Awaitable[None]) -> None:
        self._fetcher.prefetching += 1
        spawn(self._end(work))

    async def _counted(self, work: Awaitable[None]) -> None:
        self._fetcher.prefetching += 1
        await self._end(work)

    async def _end(self, work: Awaitable[None]) -> None:
        try:
            await work
        finally:
            self._fetcher.prefetching -= 1


def _measure(reading: Reading) -> None:
    """A predicted range serves a scan only if it is read to its end, and stored."""
    kept = reading.done and reading.count < MAX_ROWS and reading.room >= 0
    reading.route.size.observe(reading.size, kept, min(reading.count, MAX_ROWS))


def _remember(recent: dict[int, T], key: int, value: T) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > _RECENT:
        del recent[next(iter(recent))]
