"""The CPU that it takes to cut one column from a cached row, beside the proxy's estimate."""

import timeit
from collections.abc import Iterator
from functools import partial
from itertools import product

from palpatine.proxy.wire.codec import BINARY, COMPACT, I64, LIST, MAP, STRING, STRUCT, Codec
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2, Service
from palpatine.proxy.wire.projection import projection_of
from palpatine.proxy.wire.shapes import shape_of
from palpatine.proxy.wire.values import Struct, encode
from palpatine.proxy.wire.views import View

from .. import LabError
from .rig import Rig, Row

_SIZES = (2, 1), (1000, 1), (1000, 80)  # columns, and the bytes of each value
_TIMESTAMP = I64, 1_700_000_000_000
_CUTS, _ROUNDS = 20, 50


def _body(service: Service, codec: Codec, columns: int, value: bytes) -> bytes:
    names = [b"%d" % number for number in range(columns)]
    row: Struct = {1: (STRING, b"row")}
    if service is THRIFT1:
        pairs = [(b"f:" + name, {1: (STRING, value), 2: _TIMESTAMP}) for name in names]
        return encode(codec, {0: (LIST, (STRUCT, [row | {2: (MAP, (STRING, STRUCT, pairs))}]))})
    cell = {1: (STRING, b"f"), 2: (STRING, b""), 3: (STRING, value), 4: _TIMESTAMP}
    cells = [cell | {2: (STRING, name)} for name in names]
    return encode(codec, {0: (STRUCT, row | {2: (LIST, (STRUCT, cells))})})


def run(rig: Rig) -> Iterator[Row]:
    for service, codec, (columns, size) in product((THRIFT1, THRIFT2), (BINARY, COMPACT), _SIZES):
        body = _body(service, codec, columns, bytes(size))
        shape = shape_of(service, codec, str(View("row", [(b"f", b"1")], {})))
        projection = projection_of(shape) if shape else None
        if projection is None or projection.cut(body, {}) is None:
            raise LabError("the row was not cut")
        cut = partial(projection.cut, body, {})
        seconds = min(timeit.repeat(cut, number=_CUTS, repeat=_ROUNDS)) / _CUTS
        yield {
            "client": f"{service.name}, {codec.name}",
            "columns": columns,
            "bytes": len(body),
            "us": 1e6 * seconds,
            "estimate_us": 1e6 * projection.cost(len(body)),
            "ns_a_byte": 1e9 * seconds / len(body),
        }
