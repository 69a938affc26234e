"""The cells of a reply that could hold a key, and which replies the miner sees them of."""

import math

from palpatine.mining.items import MAX_CELL, MAX_CELLS, MAX_SAMPLE, Cells

from ..wire.codec import WireError
from ..wire.shapes import Shape

# Replies that one kind of read may give the miner each period, and how many turns it may save up.
_RUN, _PERIOD, _SAVED = 16, 4.0, 256


class Sampler:
    """It takes replies in runs. Single turns would all go to the first read after a pause."""

    def __init__(self) -> None:
        self._left, self._next_run = _SAVED, -math.inf

    def takes(self, now: float) -> bool:
        if now >= self._next_run:
            self._left, self._next_run = min(self._left + _RUN, _SAVED), now + _PERIOD
        if not self._left:
            return False
        self._left -= 1
        return True


def short_cells(shape: Shape, body: bytes) -> Cells:
    try:
        found = shape.cells(body) or []
    except WireError:
        return {}
    cells: Cells = {}
    room = MAX_SAMPLE
    for family, qualifier, value, _ in found[:MAX_CELLS]:
        column, value = b"%b:%b" % (family, qualifier), value if len(value) <= MAX_CELL else b""
        room -= len(column) + len(value)
        if room < 0:
            break
        cells.setdefault(column, value)
    return cells
