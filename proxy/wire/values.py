"""Thrift values without a schema, so fields that the proxy does not know survive.

A struct is `{field id: (type, value)}`, a list or set `(item type, items)`, and a map
`(key type, value type, pairs)`. Every function takes bytes that the scanner has accepted.
"""

from typing import Any

from .codec import BOOL, FALSE, LIST, MAP, SET, STOP, STRING, STRUCT, TRUE, Buffer, Codec, WireError
from .reader import Reader
from .writer import Writer

Struct = dict[int, tuple[int, Any]]


def decode(codec: Codec, buf: Buffer, pos: int = 0) -> Struct:
    """This takes no breaths: keep it to small values."""
    fields: Struct = read(Reader(codec, buf, pos), STRUCT)
    return fields


def encode(codec: Codec, value: Any, kind: int = STRUCT) -> bytes:
    writer = Writer(codec)
    write(writer, value, kind)
    return writer.take()


def read(reader: Reader, kind: int) -> Any:
    if kind == STRUCT:
        fields: Struct = {}
        kind = reader.field(0)
        while kind != STOP:
            field_id = reader.field_id
            flag = kind in (TRUE, FALSE)
            fields[field_id] = (BOOL, kind == TRUE) if flag else (kind, read(reader, kind))
            kind = reader.field(field_id)
        return fields
    if kind not in (LIST, SET, MAP):
        return reader.scalar(kind)
    length = reader.container(kind)
    key, item = reader.key_kind, reader.item_kind
    if kind == MAP:
        return key, item, [(read(reader, key), read(reader, item)) for _ in range(length)]
    return item, [read(reader, item) for _ in range(length)]


def write(writer: Writer, value: Any, kind: int) -> None:
    if kind == STRUCT:
        last_id = 0
        for field_id in sorted(value):
            kind, item = value[field_id]
            if kind == BOOL:
                writer.field(TRUE if item else FALSE, field_id, last_id)
            else:
                writer.field(kind, field_id, last_id)
                write(writer, item, kind)
            last_id = field_id
        writer.stop()
    elif kind in (LIST, SET):
        kind, items = value
        writer.list_header(kind, len(items))
        for item in items:
            write(writer, item, kind)
    elif kind == MAP:
        key_kind, kind, pairs = value
        writer.map_header(key_kind, kind, len(pairs))
        for key, item in pairs:
            write(writer, key, key_kind)
            write(writer, item, kind)
    else:
        writer.scalar(kind, value)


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
