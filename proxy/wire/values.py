"""Thrift values without a schema, so fields that the proxy does not know survive.

A struct is `{field id: (type, value)}`, a list or set `(item type, items)`, and a map
`(key type, value type, pairs)`. Every function takes bytes that `Codec.scan` has accepted.
"""

from typing import Any

from .codec import (
    BOOL,
    FALSE,
    LIST,
    MAP,
    SET,
    STOP,
    STRING,
    STRUCT,
    TRUE,
    UNLIMITED,
    Buffer,
    Codec,
    Steps,
    WireError,
)

Struct = dict[int, tuple[int, Any]]
# Which fields to keep: None keeps a string or number, and a nested selection looks inside a
# struct or each struct of a list. A map keeps the value under one key.
Selection = dict[int, "Selection | bytes | None"]

_ITEMS_PER_BREATH = 64


def decode(codec: Codec, buf: Buffer, pos: int, kind: int = STRUCT) -> tuple[Any, int]:
    """Return (value, end). This takes no breaths: keep it to small values."""
    if kind == STRUCT:
        fields: Struct = {}
        kind, field_id, pos = codec.read_field(buf, pos, 0)
        while kind != STOP:
            if kind >= TRUE:
                fields[field_id] = (BOOL, kind == TRUE)
            else:
                value, pos = decode(codec, buf, pos, kind)
                fields[field_id] = (kind, value)
            kind, field_id, pos = codec.read_field(buf, pos, field_id)
        return fields, pos
    items: list[Any] = []
    if kind in (LIST, SET):
        kind, length, pos = codec.read_list(buf, pos)
        for _ in range(length):
            value, pos = decode(codec, buf, pos, kind)
            items.append(value)
        return (kind, items), pos
    if kind == MAP:
        key_kind, kind, length, pos = codec.read_map(buf, pos)
        for _ in range(length):
            key, pos = decode(codec, buf, pos, key_kind)
            value, pos = decode(codec, buf, pos, kind)
            items.append((key, value))
        return (key_kind, kind, items), pos
    return codec.read_scalar(buf, pos, kind)


def encode(codec: Codec, value: Any, kind: int = STRUCT) -> bytes:
    if kind == STRUCT:
        parts, last_id = [], 0
        for field_id, (kind, item) in sorted(value.items()):
            if kind == BOOL:
                parts.append(codec.field(TRUE if item else FALSE, field_id, last_id))
            else:
                parts.append(codec.field(kind, field_id, last_id) + encode(codec, item, kind))
            last_id = field_id
        return b"".join(parts) + b"\0"
    if kind in (LIST, SET):
        kind, items = value
        parts = [encode(codec, item, kind) for item in items]
        return codec.list_header(kind, len(items)) + b"".join(parts)
    if kind == MAP:
        key_kind, kind, pairs = value
        parts = [encode(codec, key, key_kind) + encode(codec, item, kind) for key, item in pairs]
        return codec.map_header(key_kind, kind, len(pairs)) + b"".join(parts)
    return codec.scalar(kind, value)


def get(fields: Struct, field_id: int, kind: int) -> Any:
    """Return a field's value, or None if it is absent or of another type."""
    found, value = fields.get(field_id, (STOP, None))
    return value if found == kind else None


def require(fields: Struct, field_id: int, kind: int) -> Any:
    """Raises WireError."""
    value = get(fields, field_id, kind)
    if value is None:
        raise WireError(f"field {field_id} is missing, or of the wrong type")
    return value


def items_of(fields: Struct, field_id: int | None, kind: int) -> list[Any]:
    """Return a list field's items. An absent list is an empty one. Raises WireError."""
    if field_id is None or field_id not in fields:
        return []
    found, items = require(fields, field_id, LIST)
    if items and found != kind:
        raise WireError(f"the list in field {field_id} holds the wrong type")
    return list(items)


def named_structs(fields: Struct, field_id: int) -> list[tuple[bytes, Struct]]:
    """Return the pairs of a map from strings to structs. Raises WireError."""
    key, value, pairs = require(fields, field_id, MAP)
    if pairs and (key, value) != (STRING, STRUCT):
        raise WireError(f"the map in field {field_id} holds the wrong types")
    return list(pairs)


def select(
    codec: Codec, buf: Buffer, pos: int, wanted: Selection
) -> Steps[tuple[dict[int, Any], int]]:
    """Return ({field id: plain value}, end) for the wanted fields of a struct of any size."""
    found: dict[int, Any] = {}
    field_id = seen = 0
    while True:
        kind, field_id, pos = codec.read_field(buf, pos, field_id)
        if kind == STOP:
            return found, pos
        seen += 1
        if not seen % _ITEMS_PER_BREATH:
            yield 0
        if kind >= TRUE:
            continue
        inside = wanted.get(field_id, False)
        if inside is None and kind <= STRING:
            found[field_id], pos = codec.read_scalar(buf, pos, kind)
        elif isinstance(inside, dict) and kind == STRUCT:
            found[field_id], pos = yield from select(codec, buf, pos, inside)
        elif isinstance(inside, dict) and kind == LIST and codec.read_list(buf, pos)[0] == STRUCT:
            _, length, pos = codec.read_list(buf, pos)
            found[field_id] = items = []
            for index in range(1, length + 1):
                item, pos = yield from select(codec, buf, pos, inside)
                items.append(item)
                if not index % _ITEMS_PER_BREATH:
                    yield 0
        elif isinstance(inside, bytes) and kind == MAP and _is_text_map(codec, buf, pos):
            *_, length, pos = codec.read_map(buf, pos)
            for index in range(1, length + 1):
                key, pos = codec.read_scalar(buf, pos, STRING)
                value, pos = codec.read_scalar(buf, pos, STRING)
                if key == inside:
                    found[field_id] = value
                if not index % _ITEMS_PER_BREATH:
                    yield 0
        else:
            pos = yield from codec.scan(buf, pos, kind, UNLIMITED)


def _is_text_map(codec: Codec, buf: Buffer, pos: int) -> bool:
    return codec.read_map(buf, pos)[:2] == (STRING, STRING)


class Transcoder:
    """Rewrites one struct from one protocol into another, field for field."""

    def __init__(self, source: Codec, target: Codec, buf: Buffer) -> None:
        self._source, self._target, self._buf = source, target, buf
        self._out = bytearray()
        self._values = 0

    def run(self, pos: int) -> Steps[bytearray]:
        yield from self._container(pos, STRUCT)
        return self._out

    def _container(self, pos: int, container: int) -> Steps[int]:
        source, target, buf, out = self._source, self._target, self._buf, self._out
        left, odd, even, field_id = -1, STOP, STOP, 0
        if container == MAP:
            even, odd, length, pos = source.read_map(buf, pos)
            out += target.map_header(even, odd, length)
            left = 2 * length
        elif container != STRUCT:
            odd, left, pos = source.read_list(buf, pos)
            out += target.list_header(odd, left)
            even = odd
        while left:
            self._values += 1
            if not self._values % (4 * _ITEMS_PER_BREATH):
                yield 0
            kind = odd if left & 1 else even
            if left < 0:
                last_id = field_id
                kind, field_id, pos = source.read_field(buf, pos, last_id)
                if kind == STOP:
                    out.append(STOP)
                    break
                out += target.field(kind, field_id, last_id)
            left -= 1
            if STRUCT <= kind <= LIST:
                pos = yield from self._container(pos, kind)
            elif kind < TRUE:
                value, pos = source.read_scalar(buf, pos, kind)
                out += target.scalar(kind, value)
        return pos
