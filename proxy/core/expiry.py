"""When a cached row stops being true because one of its cells expires."""

import math
from collections.abc import Iterable

from ..wire.codec import WireError
from ..wire.shapes import Cell, Shape

# How far the proxy's clock may differ from the region servers'.
CLOCK_SKEW = 1.0
_MAX_CELL_TTLS = 16
# Finding a row's expiry means decoding it in one go, so larger rows with TTLs are not stored.
_MAX_ROW = 256 * 1024


class Expiry:
    """One table's TTLs.

    A reply shows each cell's timestamp but not its own TTL. So every TTL that has been seen on a
    write to the table is taken as one that any of its cells might have.
    """

    def __init__(self) -> None:
        self.families: dict[bytes, int] | None = None  # None until the gateway has said
        self.cell_ttls: list[tuple[float, float]] = []  # ranges of seconds

    @property
    def any(self) -> bool:
        return bool(self.families or self.cell_ttls)

    def note_cell_ttl(self, least: float, most: float) -> None:
        ranges = self.cell_ttls
        if any(low <= least and most <= high for low, high in ranges):
            return
        ranges.append((least, most))
        ranges.sort()
        if len(ranges) > _MAX_CELL_TTLS:
            at = min(range(len(ranges) - 1), key=lambda i: ranges[i + 1][0] - ranges[i][1])
            ranges[at : at + 2] = [(ranges[at][0], max(ranges[at][1], ranges[at + 1][1]))]

    def until(self, shape: Shape, body: bytes, asked: float, offset: float) -> float:
        """Return when a row that was asked for then stops being true, both `offset` behind 1970."""
        try:
            cells = shape.cells(body) if len(body) <= _MAX_ROW else None
        except WireError:
            cells = None
        return -math.inf if cells is None else self.deadline(cells, asked + offset) - offset

    def deadline(self, cells: Iterable[Cell], asked: float) -> float:
        """The same for some cells, by the wall clock."""
        deadline = math.inf
        for family, timestamp in {(cell.family, cell.timestamp) for cell in cells}:
            written = timestamp / 1000
            deadline = min(deadline, written + (self.families or {}).get(family, math.inf))
            for low, high in self.cell_ttls:
                if written + high + CLOCK_SKEW > asked:  # Otherwise it has outlived this TTL.
                    deadline = min(deadline, written + low)
        return deadline - CLOCK_SKEW
