"""When a cached row stops being true because one of its cells expires."""

import math
from collections.abc import Iterable

from .wire.shapes import Cell

# How far the proxy's clock may differ from the region servers'.
CLOCK_SKEW = 1.0
_MAX_CELL_TTLS = 16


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

    def note_cell_ttl(self, seconds: float) -> None:
        ranges = self.cell_ttls
        if any(low <= seconds <= high for low, high in ranges):
            return
        ranges.append((seconds, seconds))
        ranges.sort()
        if len(ranges) > _MAX_CELL_TTLS:
            at = min(range(len(ranges) - 1), key=lambda i: ranges[i + 1][0] - ranges[i][1])
            ranges[at : at + 2] = [(ranges[at][0], ranges[at + 1][1])]

    def deadline(self, cells: Iterable[Cell] | None, asked: float) -> float:
        """Return the wall-clock time until which cells read at `asked` will all stay."""
        if cells is None:
            return -math.inf
        deadline = math.inf
        for family, timestamp in {(cell.family, cell.timestamp) for cell in cells}:
            written = timestamp / 1000
            deadline = min(deadline, written + (self.families or {}).get(family, math.inf))
            for low, high in self.cell_ttls:
                if written + high + CLOCK_SKEW > asked:  # Otherwise it has outlived this TTL.
                    deadline = min(deadline, written + low)
        return deadline - CLOCK_SKEW
