import math

import pytest

from palpatine.cache.ranges import END, FIRST
from palpatine.proxy.wire.codec import (
    BINARY,
    BOOL,
    I32,
    I64,
    LIST,
    MAP,
    STRING,
    STRUCT,
    WireError,
    finish,
)
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2, UNIDENTIFIED
from palpatine.proxy.wire.scans import ScanShape, any_shape_of, count_in, parse_scan
from palpatine.proxy.wire.schema import (
    keeping_all,
    names_call,
    region_starts,
    regions_call,
    schema_in,
    table_names,
)
from palpatine.proxy.wire.shapes import row_of
from palpatine.proxy.wire.values import encode

TABLE = {1: (STRING, b"t")}
A, C = (STRING, b"a"), (STRING, b"c")
SPAN, BACKWARD = {1: (I64, 1), 2: (I64, 5)}, {1: (I64, 5), 2: (I64, 1)}


def parse(service, scan):
    name = b"scannerOpenWithScan" if service is THRIFT1 else b"openScanner"
    return parse_scan(service, Message.call(BINARY, name, TABLE | {2: (STRUCT, scan)}))


def shape_for(service, call):
    return any_shape_of(service, BINARY, call.view)


def reply(value):
    return Message.reply(BINARY, encode(BINARY, {0: value}))


@pytest.mark.parametrize(
    ("service", "scan", "bounds"),
    [
        (THRIFT1, {}, (FIRST, END)),
        (
            THRIFT1,
            {1: A, 2: C, 3: (I64, 7), 4: (LIST, (STRING, [b"f:q"])), 5: (I32, 9)},
            (b"a", b"c"),
        ),
        (THRIFT1, {1: A, 2: (STRING, b"b"), 9: (BOOL, False)}, (b"a", b"b")),
        (
            THRIFT2,
            {1: A, 3: (LIST, (STRUCT, [{1: A}])), 5: (I32, 3), 6: (STRUCT, SPAN)},
            (b"a", END),
        ),
        (THRIFT2, {2: C, 13: (MAP, (STRING, STRUCT, [(b"f", SPAN)]))}, (FIRST, b"c")),
    ],
)
def test_the_scan_that_is_sent_is_the_scan_that_was_asked_for(service, scan, bounds):
    call = parse(service, scan)
    shape = shape_for(service, call)
    assert shape.bounds(call.row) == bounds
    assert parse_scan(service, shape.open(call.scan)) == call
    prefetched = parse_scan(service, shape.fetch(b"t", [(shape, call.row)]))
    assert (shape_for(service, prefetched).key, prefetched.scan.span) == (shape.key, bounds)
    assert shape.next(3).name in service.methods


@pytest.mark.parametrize(
    ("scan", "span"),
    [
        ({7: (STRING, b"KeyOnlyFilter()"), 1: A, 2: C, 15: (I32, 2)}, (b"a", b"c")),
        ({7: (STRING, b"PrefixFilter('b')")}, (b"b", b"c")),
        ({7: (STRING, b"PrefixFilter('b') AND PageFilter(1)")}, (FIRST, b"c")),
        ({7: (STRING, b"PrefixFilter('b') AND PageFilter(1)"), 11: (BOOL, True)}, (b"b", END)),
        ({11: (BOOL, True), 1: C, 2: A}, (b"a", b"c\0")),
    ],
)
def test_an_exact_scan_knows_the_keys_that_it_examines(scan, span):
    call = parse(THRIFT2, scan)
    assert (call.scan.exact, call.scan.ends, call.scan.span) == (True, True, span)
    assert call.scan.most == (2 if 15 in scan else math.inf)
    assert parse_scan(THRIFT2, shape_for(THRIFT2, call).open(call.scan)) == call


def test_regions_and_versions_are_read_from_both_services():
    def starts(service, regions):
        assert regions_call(service, b"t").name in service.methods
        return finish(region_starts(service, reply((LIST, (STRUCT, regions)))))

    assert starts(THRIFT1, [{1: C}] * 200 + [{}]) == [b"", b"c"]
    assert starts(THRIFT2, [{2: (STRUCT, {3: A})}, {2: (STRUCT, {})}]) == [b"", b"a"]
    with pytest.raises(WireError, match="no first region"):
        starts(THRIFT1, [])
    with pytest.raises(WireError, match="an error"):
        finish(region_starts(THRIFT1, names_call(THRIFT1).declared_error(1, "no")))
    families = [{1: A, 10: (I32, 2**31 - 1)}, {1: C, 10: (I32, 1000)}]
    assert keeping_all(THRIFT2, reply((STRUCT, {2: (LIST, (STRUCT, families))}))) == {b"a"}


def test_a_family_that_keeps_deleted_cells_is_unstable_unless_it_keeps_everything():
    kept, every, ttl = {9: (I32, 1)}, {10: (I32, 2**31 - 1)}, {13: (I32, 60)}
    options = [{9: (I32, 0)}, kept, {9: (I32, 2)}, kept | every, kept | every | ttl]
    families = [{1: (STRING, b"%d" % number)} | more for number, more in enumerate(options)]
    described = reply((STRUCT, {2: (LIST, (STRUCT, families))}))
    assert schema_in(THRIFT2, described).unstable == {b"1", b"2", b"4"}
    ttl_of_one = reply((MAP, (STRING, STRUCT, [(b"f:", {1: (STRING, b"f:"), 9: (I32, 1)})])))
    assert schema_in(THRIFT1, ttl_of_one) == ({b"f": 1}, set(), set())


@pytest.mark.parametrize(
    ("service", "scan"),
    [
        (THRIFT1, {6: (STRING, b"Custom()")}),
        (THRIFT1, {7: (I32, 2)}),
        (THRIFT1, {9: (BOOL, True), 1: A, 2: C}),
        (THRIFT1, {4: (LIST, (STRING, [b"f:" + bytes(9000)]))}),
        (THRIFT1, {1: C, 2: A}),
        (THRIFT1, {1: (I32, 1)}),
        (THRIFT1, {3: (I64, -1)}),
        (THRIFT2, {6: (STRUCT, BACKWARD)}),
        (THRIFT2, {15: (I32, 0)}),
        (THRIFT2, {2: (STRING, FIRST)}),
        (UNIDENTIFIED, {}),
    ],
)
def test_other_scans_are_forwarded(service, scan):
    assert parse(service, scan) is None


def test_thrift1s_plainer_methods_mean_the_same_as_a_scan():
    def plain(name, *arguments):
        return parse_scan(
            THRIFT1, Message.call(BINARY, name, TABLE | dict(enumerate(arguments, 2)))
        )

    assert plain(b"scannerOpenWithStop", A, C) == parse(THRIFT1, {1: A, 2: C})
    assert plain(b"scannerOpenWithPrefix", A) == parse(THRIFT1, {1: A, 2: (STRING, b"b")})
    assert plain(b"scannerOpenWithStop", A) is None


def test_replies_are_counted_cut_up_and_read():
    cell = {1: (STRING, b"v"), 2: (I64, 5)}
    one = [
        {1: A, 2: (MAP, (STRING, STRUCT, [(b"f:q", cell)]))},
        {1: C, 3: (LIST, (STRUCT, [{1: (STRING, b"f:q"), 2: (STRUCT, cell)}]))},
    ]
    two = [
        {
            1: A,
            2: (LIST, (STRUCT, [{1: (STRING, b"f"), 2: (STRING, b"q"), 3: cell[1], 4: cell[2]}])),
        }
    ]
    for service, results in (THRIFT1, one), (THRIFT2, two):
        shape, whole = shape_for(service, parse(service, {})), reply((LIST, (STRUCT, results)))
        assert count_in(whole) == len(results)
        assert b"".join(shape.join(finish(shape.split(whole)))) == whole.body
        assert shape.cells(whole.body) == [(b"f", b"q", b"v", 5)] * len(results)
    with pytest.raises(WireError, match="does not start with its row"):
        row_of(BINARY, encode(BINARY, {2: A}))
    with pytest.raises(WireError, match="not a list"):
        count_in(reply(A))
    call = shape.open(scan := shape.probe(b"t", b"a", b"c", 3))
    assert parse_scan(THRIFT2, call).scan == scan
    assert parse_scan(THRIFT2, shape.open(scan._replace(once=-1))) is None
    assert (call.name, call.relay(whole).name) == (b"getScannerResults",) * 2


def test_a_view_from_a_model_may_be_damaged_or_of_another_kind():
    assert any_shape_of(THRIFT1, BINARY, "?range.zz") is None
    assert not isinstance(any_shape_of(THRIFT1, BINARY, "f:q"), ScanShape)


def test_tables_are_listed_in_both_services():
    assert names_call(THRIFT1).name in THRIFT1.methods
    assert names_call(THRIFT2).name in THRIFT2.methods
    assert table_names(THRIFT1, reply((LIST, (STRING, [b"n:t"])))) == [b"n:t"]
    assert table_names(THRIFT2, reply((LIST, (STRUCT, [{2: A}, {1: C, 2: A}])))) == [b"a", b"c:a"]
    with pytest.raises(WireError, match="an error"):
        table_names(THRIFT1, names_call(THRIFT1).declared_error(1, "no"))


def test_a_long_reply_is_cut_up_with_breaths():
    shape = shape_for(THRIFT1, parse(THRIFT1, {}))
    assert len(list(shape.split(reply((LIST, (STRUCT, [{1: A}] * 20_000)))))) >= 8
