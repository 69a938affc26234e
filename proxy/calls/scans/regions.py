"""Where tables are split.

A scanner takes a new point in time in each region that it enters. When it enters one depends on
the gateway's settings, the sizes of cells and the server's pace, so only the gateway can tell.
Hence the rule for all scans: rows are held for a later fetch only within one region.
"""

import asyncio
import contextlib
from bisect import bisect_right
from typing import NamedTuple

from palpatine.cache.ranges import END
from palpatine.cache.store import MAX_TABLES

from ...core.caller import OWN
from ...core.engine import Engine
from ...core.routes import Route
from ...net.clock import clock
from ...net.tasks import sliced, spawn
from ...upstream.errors import UpstreamError
from ...upstream.exchange import UPKEEP
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import WireError
from ...wire.schema import region_starts, regions_call

_WAIT = 5.0
# Without the feed nothing tells of a split, so an answer lasts for `max_age`, within these bounds.
_MIN_AGE, _MAX_AGE = 1.0, 60.0
Splits = list[bytes] | None


class _Asked(NamedTuple):
    splits: asyncio.Task[Splits]
    sent: float
    described: object  # the table's description then
    version: int  # of its spans then


class Regions:
    """A table's regions are asked for when they matter, and again once they may have changed."""

    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self._engine, self._gateways = engine, gateways
        self._known: dict[bytes, _Asked] = {}  # by table

    async def single(self, route: Route, start: bytes, end: bytes) -> bool:
        """Whether a range is known to lie in one region."""
        state, now = route.state, clock()
        described, version = state.expiry.families, state.rows.spans.version
        known, max_age = self._known.get(state.name), min(max(route.max_age, _MIN_AGE), _MAX_AGE)
        if (
            known is None
            or known.described is not described
            or known.version != version
            or now - known.sent > max_age
        ):
            if len(self._known) >= MAX_TABLES:
                self._known.clear()
            known = _Asked(spawn(self._fetch(state.name)), now, described, version)
            self._known[state.name] = known
        splits = await asyncio.shield(known.splits)
        if splits is None or version != state.rows.spans.version:
            return False
        at = bisect_right(splits, start)
        return end <= (splits[at] if at < len(splits) else END)

    async def _fetch(self, table: bytes) -> Splits:
        service = self._engine.service
        with contextlib.suppress(UpstreamError, WireError):
            trip = Trip(UPKEEP, repeatable=True, timeout=_WAIT, identity=OWN)
            reply = await self._gateways.call(regions_call(service, table), trip)
            return await sliced(region_starts(service, reply))
        return None
