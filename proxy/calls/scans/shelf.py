"""Runs that wait for a client: a predicted page, or a scan that is often closed before its end.

The cache can give only a whole scan. A run on the shelf has the first rows in hand, and a scanner
at the same point in time for a client that wants more.
"""

from collections.abc import Hashable

from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...wire.hazards import PAST
from ...wire.scans import Scan
from .run import Run

# Each keeps a scanner open in a gateway.
MAX_RUNS, MAX_WAIT = 64, 30.0


def key_of(route: RangeRoute, scan: Scan) -> Hashable:
    return route.rows, route.key, scan


class Shelf:
    def __init__(self) -> None:
        self._runs: dict[Run, tuple[Hashable, float]] = {}  # and since when
        self._by_key: dict[Hashable, list[Run]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._by_key

    def put(self, run: Run) -> None:
        """A run that could serve nobody is closed."""
        if not _serves(run, run.route, now := clock()):
            run.close()
            return
        if len(self._runs) >= MAX_RUNS:
            self._remove(next(iter(self._runs))).close()
        run.rewind()
        self._runs[run] = (key := key_of(run.route, run.scan)), now
        self._by_key.setdefault(key, []).append(run)

    async def take(self, route: RangeRoute, scan: Scan) -> Run | None:
        while runs := self._by_key.get(key_of(route, scan)):
            run = self._remove(runs[-1])
            remote = run.reading.remote
            if (remote is None or await remote.answers()) and _serves(run, route, clock()):
                run.route = route
                return run
            run.close()
        return None

    def sweep(self, everything: bool) -> None:
        now = clock()
        for run, (_, since) in list(self._runs.items()):
            if everything or now - since > MAX_WAIT or not _serves(run, run.route, now):
                self._remove(run).close()

    def _remove(self, run: Run) -> Run:
        key, _ = self._runs.pop(run)
        self._by_key[key].remove(run)
        if not self._by_key[key]:
            del self._by_key[key]
        return run


def _serves(run: Run, route: RangeRoute, now: float) -> bool:
    """The rules are those for a cached entry. Rows not yet read may hold cells that expire."""
    reading, token = run.reading, run.reading.token
    if token is None or not (run.whole and run.sound and reading.unwritten) or route.shut(now):
        return False
    if not reading.done and (route.state.expiry.matters() or route.shape.hazards & PAST):
        return False
    heard = route.rows.spans.vouch(*run.scan.span, route.rule, token.started, now)
    return heard and now - token.started < route.max_age and now < reading.expires
