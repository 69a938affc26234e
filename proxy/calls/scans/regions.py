"""Where tables are split.

A scanner takes a new point in time in each region that it enters. When it enters one depends on
the gateway's settings, the sizes of cells and the server's pace, so only the gateway can tell.
Hence the rule for all scans: rows are held for a later fetch only within one region.
"""

import asyncio
import contextlib
from bisect import bisect_right

from palpatine.cache.ranges import END
from palpatine.cache.store import MAX_TABLES

from ...core.caller import OWN
from ...core.engine import Engine
from ...core.routes import TableState
from ...net.tasks import sliced, spawn
from ...upstream.errors import UpstreamError
from ...upstream.exchange import UPKEEP
from ...upstream.gateways import Gateways, Trip
from ...wire.codec import WireError
from ...wire.schema import region_starts, regions_call

_WAIT = 5.0
Splits = list[bytes] | None


class Regions:
    """A table's regions are asked for when they matter, and again once they may have changed."""

    def __init__(self, engine: Engine, gateways: Gateways) -> None:
        self._engine, self._gateways = engine, gateways
        self._known: dict[bytes, tuple[object, asyncio.Task[Splits], int]] = {}  # by table

    async def single(self, state: TableState, start: bytes, end: bytes) -> bool:
        """Whether a range is known to lie in one region."""
        described, known = state.expiry.families, self._known.get(state.name)
        version = state.rows.spans.version
        if known is None or known[0] is not described or known[2] != version:
            if len(self._known) >= MAX_TABLES:
                self._known.clear()
            known = self._known[state.name] = described, spawn(self._fetch(state.name)), version
        splits = await asyncio.shield(known[1])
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
