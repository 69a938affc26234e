"""When a cached answer stops being true although nothing has been written."""

import math
from collections.abc import Collection, Iterable

from ..wire.codec import WireError
from ..wire.hazards import BLIND, PAST, VERSIONED
from ..wire.schema import Schema
from ..wire.shapes import Cell, Shape

# How far the proxy's clock may differ from the region servers'.
CLOCK_SKEW = 1.0
_MAX_SPANS = 16
# Finding a row's expiry means decoding it in one go, so larger rows with TTLs are not stored.
_MAX_ROW = 512 * 1024

Span = tuple[float, float]


class Expiry:
    """One table's TTLs and limits on versions.

    A reply shows each cell's timestamp but not its own TTL. So every TTL that has been seen on a
    write to the table is taken as one that any of its cells might have. A reply shows no delete
    markers at all, so when one lapses, every answer from the table does.
    """

    def __init__(self) -> None:
        self.families: dict[bytes, int] | None = None  # TTLs. None until the gateway has said.
        self.keep_all: frozenset[bytes] = frozenset()  # families with no limit on versions
        self.unstable: frozenset[bytes] = frozenset()  # those where a flush can change any read
        self.cell_ttls: list[Span] = []  # seconds
        self.lapses: list[Span] = []  # when delete markers do, in seconds since 1970

    def describe(self, schema: Schema | None) -> bool:
        """Take the gateway's word, or None to forget it. Say if that overturns an earlier one."""
        known = None if self.families is None else (self.families, self.keep_all, self.unstable)
        self.families, self.keep_all, self.unstable = schema or (None, frozenset(), frozenset())
        return known is not None and schema != known

    def matters(self) -> bool:
        """Whether anything in the table can expire, or be purged."""
        return bool(self.families or self.unstable or self.cell_ttls or self.lapses)

    def note_cell_ttl(self, least: float, most: float) -> None:
        _include(self.cell_ttls, least, most)

    def note_lapse(self, earliest: float, latest: float) -> None:
        _include(self.lapses, earliest, latest)

    def until(self, shape: Shape, body: bytes, asked: float, epoch: float, more: int = 0) -> float:
        """Return when a reply that was asked for then stops being true.

        Adding `epoch` to either time gives seconds since 1970. `more` has hazards beside the
        shape's own.
        """
        hazards, wall, deadline = shape.hazards | more, asked + epoch, math.inf
        for earliest, latest in self.lapses:
            if latest + CLOCK_SKEW > wall:
                deadline = min(deadline, earliest - CLOCK_SKEW)
        if _reads_any(shape, self.unstable):
            return -math.inf
        if self.cell_ttls or hazards & PAST or _reads_any(shape, self.families or ()):
            if hazards & BLIND or len(body) > _MAX_ROW:
                return -math.inf
            try:
                cells = shape.cells(body)
            except WireError:
                cells = None
            if cells is None:
                return -math.inf
            deadline = min(deadline, self.deadline(cells, wall, hazards))
        return deadline - epoch

    def deadline(self, cells: Iterable[Cell], asked: float, hazards: int = 0) -> float:
        """The same for some cells, in seconds since 1970."""
        deadline, ttls = math.inf, self.families or {}
        for family, timestamp in {(cell.family, cell.timestamp) for cell in cells}:
            written = timestamp / 1000
            expires = written + ttls.get(family, math.inf)
            kept = expires + CLOCK_SKEW <= asked  # Only MIN_VERSIONS shows a cell past its TTL.
            if kept and hazards & (PAST | VERSIONED):  # It may not be its column's newest.
                return -math.inf
            if hazards & PAST and family not in self.keep_all:
                return -math.inf
            if not kept:
                deadline = min(deadline, expires)
            for low, high in self.cell_ttls:
                if written + high + CLOCK_SKEW > asked:  # Otherwise it has outlived this TTL.
                    deadline = min(deadline, written + low)
        return deadline - CLOCK_SKEW


def _reads_any(shape: Shape, families: Collection[bytes]) -> bool:
    columns = shape.view.columns
    return bool(families) and (not columns or any(family in families for family, _ in columns))


def _include(spans: list[Span], least: float, most: float) -> None:
    """Past `_MAX_SPANS`, the two nearest become one."""
    if any(low <= least and most <= high for low, high in spans):
        return
    spans.append((least, most))
    spans.sort()
    if len(spans) > _MAX_SPANS:
        at = min(range(len(spans) - 1), key=lambda i: spans[i + 1][0] - spans[i][1])
        spans[at : at + 2] = [(spans[at][0], max(spans[at][1], spans[at + 1][1]))]
