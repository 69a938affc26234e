"""The cells of a reply that could hold a key."""

from palpatine.mining.items import MAX_CELL, MAX_CELLS, MAX_SAMPLE, Cells

from .wire.codec import WireError
from .wire.shapes import Shape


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
