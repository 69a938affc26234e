"""What is told from a call about how its answer may change."""

import math

import pytest

from palpatine.proxy.wire.codec import (
    BINARY,
    BOOL,
    COMPACT,
    I32,
    I64,
    LIST,
    MAP,
    STRING,
    STRUCT,
    finish,
)
from palpatine.proxy.wire.filters import Filter, filter_of
from palpatine.proxy.wire.hazards import BLIND, PAST, VERSIONED, hazards_of
from palpatine.proxy.wire.lapses import marker_times
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2
from palpatine.proxy.wire.reads import parse_read
from palpatine.proxy.wire.scans import parse_scan
from palpatine.proxy.wire.views import View

LATEST, NOW = 2**63 - 1, (100, 160)
EARLY, ALWAYS = {1: (I64, 0), 2: (I64, 5)}, {1: (I64, 3), 2: (I64, LATEST)}


@pytest.mark.parametrize(
    ("text", "known"),
    [
        (b"PrefixFilter ('a)b')", Filter(prefix=b"a)b")),
        (b"PrefixFilter('it''s')", Filter()),
        (b"(PrefixFilter('a') AND PageFilter(5))", Filter(False, False, b"a", 5, True)),
        (b"PrefixFilter('a') OR(PrefixFilter('b'))", Filter()),
        (b"PageFilter(5) OR PrefixFilter('b')", Filter(False, True, stateful=True)),
        (b"WHILE PrefixFilter('a')", Filter(False, True, stateful=True)),
        (b"ColumnCountGetFilter(2)", Filter(False, True, stateful=True)),
        (b"SKIP PrefixFilter('a')", Filter(False, True)),
        (b"ValueFilter(=, 'binary:TimestampsFilter(1) OR ')", Filter(False, True)),
        (b"FirstKeyOnlyFilter() AND QualifierFilter(=, 'binary:b')", Filter(False, True)),
        (b"KeyOnlyFilter() AND TimestampsFilter(1)", None),
        (b"RandomRowFilter(0.5)", None),
        (b"ORPrefixFilter('a')", None),
        (b"PrefixFilter('a)", None),
        (b"", None),
    ],
)
def test_filters(text, known):
    assert filter_of(text) == known


def test_a_get_is_cached_only_with_a_known_filter():
    def keys(text):
        get = {1: (STRING, b"t"), 2: (STRUCT, {1: (STRING, b"r"), 6: (STRING, text)})}
        return parse_read(THRIFT2, Message.call(BINARY, b"get", get), THRIFT2.methods[b"get"]).keys

    assert keys(b"KeyOnlyFilter()")
    assert keys(b"Custom()") is None


@pytest.mark.parametrize(
    ("name", "cached"),
    [
        (b"VISIBILITY", True),
        (b"_raw_", False),
        (b"_isolationlevel_", False),
        (b"hbase.mob.scan.raw", False),
    ],
)
def test_a_read_with_an_attribute_that_hbase_acts_on_is_forwarded(name, cached):
    attributes, row = (MAP, (STRING, STRING, [(b"k", b""), (name, b"1")])), (STRING, b"r")

    def call(method, arguments):
        return Message.call(BINARY, method, {1: (STRING, b"t")} | arguments)

    get_row = call(b"getRow", {2: row, 3: attributes})
    get = call(b"get", {2: (STRUCT, {1: row, 7: attributes})})
    understood = [
        parse_read(THRIFT1, get_row, THRIFT1.methods[b"getRow"]).keys,
        parse_read(THRIFT2, get, THRIFT2.methods[b"get"]).keys,
        parse_scan(THRIFT1, call(b"scannerOpenWithScan", {2: (STRUCT, {}), 3: attributes})),
        parse_scan(THRIFT2, call(b"openScanner", {2: (STRUCT, {9: attributes})})),
    ]
    assert [each is not None for each in understood] == [cached] * 4


@pytest.mark.parametrize(
    ("form", "options", "hazards"),
    [
        ("row", {12: (I32, 1), 13: (I32, 0), 4: (STRUCT, ALWAYS), 1: (I64, LATEST)}, 0),
        ("cells", {1: (I64, 5)}, PAST),
        ("row", {3: (I64, 5), 13: (I32, 1)}, PAST | BLIND),
        ("exists", {4: (STRUCT, EARLY), 6: (STRING, b"KeyOnlyFilter()")}, PAST),
        ("row", {6: (STRING, b"ValueFilter(=, 'binary:1')")}, BLIND),
        ("range", {6: (STRUCT, ALWAYS)}, 0),
        ("range", {3: (I64, 5)}, PAST),
        ("cells", {2: (I32, 1)}, 0),
        ("cells", {2: (I32, 2)}, VERSIONED),
        ("row", {5: (I32, 2)}, VERSIONED),
        ("range", {5: (I32, 2)}, VERSIONED),
        ("prefix", {13: (MAP, (STRING, STRUCT, [(b"f", ALWAYS), (b"g", EARLY)]))}, PAST),
    ],
)
def test_hazards(form, options, hazards):
    assert hazards_of(View(form, [], options)) == hazards


def structs(*items):
    return LIST, (STRUCT, list(items))


def delete(*columns, **fields):
    ttl = {6: (MAP, (STRING, STRING, [(b"_ttl", bytes(8))]))}
    more = {3: (I64, fields["at"])} if "at" in fields else {4: (I32, fields.get("type", 1))}
    return ttl | more | ({2: structs(*columns)} if columns else {})


SET, UNSET = {1: (BOOL, False)}, {1: (BOOL, True)}


@pytest.mark.parametrize("codec", [BINARY, COMPACT])
@pytest.mark.parametrize(
    ("service", "name", "args", "times"),
    [
        (THRIFT1, b"deleteAllRow", {9: (BOOL, True)}, NOW),
        (THRIFT1, b"deleteAllTs", {4: (I64, 7000)}, (7, 7)),
        (THRIFT1, b"mutateRow", {3: structs(SET, SET)}, None),
        (THRIFT1, b"mutateRow", {3: structs(SET, UNSET)}, NOW),
        (THRIFT1, b"mutateRows", {2: structs(*[{2: structs(SET)}] * 99, {2: structs(UNSET)})}, NOW),
        (THRIFT2, b"put", {2: (STRUCT, delete())}, None),
        (THRIFT2, b"deleteSingle", {1: (STRING, b"t"), 2: (STRUCT, delete())}, NOW),
        (THRIFT2, b"deleteMultiple", {2: structs(delete(at=7000), delete({}), {})}, (7, 160)),
        (THRIFT2, b"checkAndDelete", {6: (STRUCT, delete({}, type=0))}, (-math.inf, 160)),
        (THRIFT2, b"mutateRow", {2: (STRUCT, {2: structs({1: (STRUCT, {})})})}, None),
        (
            THRIFT2,
            b"checkAndMutate",
            {7: (STRUCT, {2: structs({2: (STRUCT, delete({3: (I64, 9000)}))})})},
            (9, 9),
        ),
    ],
)
def test_delete_markers(codec, service, name, args, times):
    assert finish(marker_times(service, Message.call(codec, name, args), NOW)) == times
