"""The delete markers of a write with a `_ttl` attribute. When one lapses, what it hid is back."""

import math
from collections.abc import Iterator
from typing import Any

from .codec import BOOL, FALSE, I32, I64, LIST, MAP, STOP, STRUCT, TRUE, Steps
from .message import Message
from .methods import THRIFT1, Service
from .reader import Reader
from .values import Struct, get, read

_LATEST = 2**63 - 1  # It stands for the server's time.
_ONE_VERSION = 0  # a type of delete
_PARTS_PER_BREATH = 64

Span = tuple[float, float]


def marker_times(service: Service, call: Message, now: Span) -> Steps[Span | None]:
    """Return the least and greatest timestamp of its markers in seconds, if it has any.

    `now` bounds the time at which the server applies it.
    """
    one, name = service is THRIFT1, call.name
    if not (b"elete" in name or b"utate" in name):
        return None
    deletes, given = name.startswith(b"deleteAll"), _LATEST
    stamps: set[int | None] = set()
    for count, (kind, value) in enumerate(_parts(call), 1):
        if kind == I64:
            given = value
        elif kind == STRUCT and one:
            deletes |= any(get(change, 1, BOOL) for change in (value, *_structs(value, 2)))
        elif kind == STRUCT:
            changes = [get(change, 2, STRUCT) for change in _structs(value, 2)]
            for delete in [value] if b"elete" in name else filter(None, changes):
                stamps.update(_stamps(delete))
        if not count % _PARTS_PER_BREATH:
            yield
    stamps |= {given} if deletes else set()
    spans = [
        (-math.inf, now[1]) if stamp is None else now if stamp == _LATEST else (stamp / 1000,) * 2
        for stamp in stamps
    ]
    return (min(span[0] for span in spans), max(span[1] for span in spans)) if spans else None


def _parts(call: Message) -> Iterator[tuple[int, Any]]:
    """Yield the type and value of each argument, and of each item of one that is a list."""
    reader, field_id = Reader(call.codec, call.buf, call.start), 0
    while (kind := reader.field(field_id)) != STOP:
        field_id, count = reader.field_id, 1
        if kind == LIST:
            count, kind = reader.container(LIST), reader.item_kind
        for _ in range(count * (kind not in (TRUE, FALSE))):
            yield kind, read(reader, kind)


def _structs(fields: Struct, field_id: int) -> list[Struct]:
    kind, items = get(fields, field_id, LIST) or (STRUCT, [])
    return list(items) if kind == STRUCT else []


def _stamps(delete: Struct) -> list[int | None]:
    """Those of a TDelete with a TTL. None stands for that of the cell which it hides."""
    if b"_ttl" not in [key for key, _ in (get(delete, 6, MAP) or (0, 0, []))[2]]:
        return []
    unset = None if get(delete, 4, I32) == _ONE_VERSION else _LATEST
    named = [get(column, 3, I64) for column in _structs(delete, 2)]
    if not named:
        return [_LATEST if (stamp := get(delete, 3, I64)) is None else stamp]
    return [unset if stamp in (None, _LATEST) else stamp for stamp in named]
