"""Understanding a read call. Whatever is not understood in full bypasses the cache."""

from typing import NamedTuple

from palpatine.config.names import canonical_table, is_table_name

from .codec import BOOL, I32, I64, LIST, MAP, STRING, STRUCT, WireError
from .filters import filter_of
from .message import Message
from .methods import THRIFT1, Form, Read, Service
from .shapes import ATTRIBUTES, TIMESTAMP, VERSIONS, Key, shape_of
from .values import Struct, get, items_of, require
from .views import Column, View, split_column

# About 500 column names. It bounds the memory of the tables of shapes and routes.
MAX_VIEW = 8192

# TGet fields that narrow a result the same way every time: timestamp, time range, versions,
# filter string, attributes, authorizations, store limit and store offset.
_GET_OPTIONS = {3: I64, 4: STRUCT, 5: I32, 6: STRING, 7: MAP, 8: STRUCT, 12: I32, 13: I32}
# Fields whose value changes nothing: strong consistency, either block cache hint, and
# existence-only switched off. Filters as bytes and replica ids are in neither table.
_GET_NEUTRAL: dict[int, list[tuple[int, int]]] = {
    9: [(I32, 1)],
    11: [(BOOL, True), (BOOL, False)],
    14: [(BOOL, False)],
}
# How the attributes start that HBase itself acts on. `_raw_` shows deleted cells until they are
# purged, `_isolationlevel_` shows writes under way, and `hbase.mob.scan.raw` the names of files.
_HBASE_ATTRIBUTES = (b"_", b"hbase.", b"scan.attributes.", b"empty.value.on.mobcell.miss")


class ReadCall(NamedTuple):
    table: bytes
    rows: int
    keys: list[Key] | None  # None if it must bypass


def parse_read(service: Service, call: Message, method: Read) -> ReadCall:
    args = call.fields()
    name = get(args, 1, STRING) or b""
    table = canonical_table(name)
    kind = STRING if service is THRIFT1 else STRUCT
    count = len((get(args, 2, LIST) or (kind, [b""]))[1]) if method.many else 1
    try:
        targets = items_of(args, 2, kind) if method.many else [require(args, 2, kind)]
        if service is THRIFT1:
            view = str(_thrift1_view(args, method))
            views = [(view, row) for row in targets]
        else:
            only(args, {1, 2})
            views = [(str(_thrift2_view(g, method)), require(g, 1, STRING)) for g in targets]
    except WireError:
        return ReadCall(table, count, None)
    keys = []
    for view, row in views:
        shape = shape_of(service, call.codec, view) if len(view) <= MAX_VIEW else None
        if shape is None:
            return ReadCall(table, count, None)
        keys.append((shape, row))
    if not keys or not is_table_name(name):
        return ReadCall(table, count, None)
    return ReadCall(table, count, keys)


def only(fields: Struct, known: set[int | None]) -> None:
    if not fields.keys() <= known:
        raise WireError("the call has a field that is not known")


def view_of(form: Form, columns: list[Column], options: Struct) -> View:
    if not all(family for family, _ in columns):
        raise WireError("a column has no family")
    options = {i: (kind, v) for i, (kind, v) in options.items() if kind != MAP or v[2]}
    for kind, value in options.values():
        attributes = value[2] if kind == MAP and value[:2] == (STRING, STRING) else []
        if any(name.startswith(_HBASE_ATTRIBUTES) for name, _ in attributes):
            raise WireError("the read has an attribute that HBase acts on")
    return View(form, columns, options)


def _thrift1_view(args: Struct, method: Read) -> View:
    only(args, {1, 2, method.columns, method.timestamp, method.versions, method.attributes})
    options: Struct = {}
    if method.timestamp:
        options[TIMESTAMP] = (I64, require(args, method.timestamp, I64))
    if method.versions:
        options[VERSIONS] = (I32, require(args, method.versions, I32))
    if method.attributes in args:
        options[ATTRIBUTES] = (MAP, require(args, method.attributes, MAP))
    if method.form == "cells":
        names = [require(args, 3, STRING)]
    else:
        names = items_of(args, method.columns, STRING)
    return view_of(method.form, [split_column(name) for name in names], options)


def _thrift2_view(fields: Struct, method: Read) -> View:
    options: Struct = {}
    for field_id, field in fields.items():
        if _GET_OPTIONS.get(field_id) == field[0]:
            options[field_id] = field
        elif field_id not in (1, 2) and field not in _GET_NEUTRAL.get(field_id, ()):
            raise WireError("the get has an option that is not cached")
    if 6 in options and filter_of(options[6][1]) is None:
        raise WireError("the get has a filter that is not cached")
    return view_of(method.form, thrift2_columns(fields, 2), options)


def thrift2_columns(fields: Struct, field_id: int) -> list[Column]:
    columns: list[Column] = []
    for column in items_of(fields, field_id, STRUCT):
        only(column, {1, 2})
        columns.append((require(column, 1, STRING), get(column, 2, STRING)))
    return columns
