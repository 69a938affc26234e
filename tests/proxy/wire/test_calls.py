"""Reads, writes and replies as the proxy understands them. Real gateways are in tests/hbase."""

import pytest

from palpatine.lab.gateway.handler import SERVICE, idl
from palpatine.proxy.wire import scanner
from palpatine.proxy.wire.codec import (
    BINARY,
    BOOL,
    COMPACT,
    EXCEPTION,
    I32,
    I64,
    LIST,
    MAP,
    REPLY,
    STRING,
    STRUCT,
    WireError,
    finish,
)
from palpatine.proxy.wire.layout import BLANK
from palpatine.proxy.wire.message import UNKNOWN_METHOD, Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2
from palpatine.proxy.wire.reads import parse_read
from palpatine.proxy.wire.scanner import IN_STEP, MISTYPED, NO_MARKS, NO_ROWS, UNSURE
from palpatine.proxy.wire.schema import family_ttls, schema_call
from palpatine.proxy.wire.shapes import Cell, shape_of
from palpatine.proxy.wire.templates import batch_templates, marked, point_template
from palpatine.proxy.wire.values import encode
from palpatine.proxy.wire.writes import is_refusal, is_settled, row_targets, table_target
from tests.proxy.wire.test_framing import split
from tests.support import call_bytes, pack, put

both_protocols = pytest.mark.parametrize("codec", [BINARY, COMPACT], ids=lambda codec: codec.name)


def text(value):
    return STRING, value


def structs(*items):
    return LIST, (STRUCT, list(items))


def scanned(service, call):
    finish(call.scan(service.layouts.get(call.name, BLANK)))
    return call


def thrift1(*call):
    (message,) = split([call_bytes(*call)])
    return scanned(THRIFT1, message), THRIFT1.methods[message.name]


def thrift2(name, args, codec=BINARY):
    return scanned(THRIFT2, Message.call(codec, name, args)), THRIFT2.methods[name]


def view1(*call):
    keys = parse_read(THRIFT1, *thrift1(*call)).keys
    return keys and keys[0][0].text


def view2(fields):
    get = {1: text(b"r"), **fields}
    keys = parse_read(THRIFT2, *thrift2(b"get", {1: text(b"t"), 2: (STRUCT, get)})).keys
    return keys and keys[0][0].text


def reply(codec, result, kind=REPLY):
    return Message(codec, b"m", kind, b"", encode(codec, result))


def test_reads_that_must_give_the_same_answer_share_a_view():
    assert view1("getRow", b"t", b"r", None) == ""
    assert view1("getRowsWithColumns", b"default:t", [b"r"], [], {}) == ""
    assert view2({9: (I32, 1), 11: (BOOL, False), 7: (MAP, (STRING, STRING, []))}) == ""
    assert view2({2: structs({1: text(b"f"), 2: text(b"a b")}, {1: text(b"g")})}) == "f:a%20b g"


def test_reads_that_may_differ_do_not():
    columns = [[b"f"], [b"f:"], [b"f", b"f:q"], [b"f:q", b"f"], [b"f f:q"]]
    views = [view1("getRowWithColumns", b"t", b"r", each, {}) for each in columns]
    views += [view1("getRowTs", b"t", b"r", stamp, {}) for stamp in (0, 1)]
    views += [view1("getRow", b"t", b"r", {b"user": name}) for name in (b"a", b"b")]
    views += [view1("get", b"t", b"r", b"f", {}), view1("getVer", b"t", b"r", b"f", 2, {})]
    views += [view1("getVerTs", b"t", b"r", b"f", 9, 2, {})]
    views += [view2({8: (STRUCT, {1: (LIST, (STRING, [label]))})}) for label in (b"a", b"b")]
    assert None not in views
    assert len(set(views)) == len(views)


def test_what_is_not_understood_in_full_bypasses():
    for fields in (
        {6: text(b"filter")},
        {15: text(b"")},
        {9: (I32, 2)},
        {10: (I32, 1)},
        {99: (I32, 0)},
    ):
        assert view2(fields) is None
    assert view2({2: structs({1: text(b"f"), 3: (I64, 1)})}) is None
    assert view2({2: (LIST, (STRING, [b"f"]))}) is None
    assert view1("getRowTs", b"t", b"r", None, {}) is None
    assert view1("getRowWithColumns", b"t", b"r", [b""], {}) is None
    assert view1("getRowWithColumns", b"t", b"r", [b"f:" + b"q" * 9000], {}) is None
    assert view1("getRows", b"t", [], {}) is None
    assert view1("getRow", b"bad name", b"r", {}) is None
    assert [shape_of(THRIFT1, BINARY, v) for v in ("?exists.00", "?row.ff", "?cells.00")] == [
        None
    ] * 3


@both_protocols
def test_a_template_stands_for_calls_that_differ_only_in_row_and_sequence(codec):
    def template(service, row, table=b"t"):
        target = text(row) if service is THRIFT1 else (STRUCT, {1: text(row)})
        call = scanned(service, Message.call(codec, b"get", {1: text(table), 2: target}))
        assert marked(call, 0) == row
        return point_template(call)

    for service in THRIFT1, THRIFT2:
        assert template(service, b"a") == template(service, b"b" * 300)
        assert template(service, b"a") != template(service, b"a", b"u")


def test_each_item_of_a_batch_has_its_template():
    one, other = batch_templates(thrift1("getRows", b"t", [b"a", b"bb"], {})[0])
    assert (one[0], one[1], other[1]) == (other[0], b"a", b"bb")
    gets = [{1: text(b"a")}, {1: text(b"b"), 5: (I32, 2)}, {1: text(b"cc")}]
    found = batch_templates(thrift2(b"getMultiple", {1: text(b"t"), 2: structs(*gets)})[0])
    assert [row for _, row in found] == [b"a", b"b", b"cc"]
    assert found[0][0] == found[2][0] != found[1][0]
    for odd in structs(), structs(*gets, {}):
        assert batch_templates(thrift2(b"getMultiple", {1: text(b"t"), 2: odd})[0]) is None


def test_a_call_that_names_its_row_twice_has_no_template():
    call, method = thrift1("getRow", b"t", b"first", None)
    assert point_template(call)
    call = scanned(THRIFT1, call.answer(call.buf[:-1] + encode(BINARY, {2: text(b"second")})))
    assert parse_read(THRIFT1, call, method).keys[0][1] == b"second"
    assert point_template(call) is None


@both_protocols
def test_the_scanner_says_when_the_gateway_may_read_a_call_otherwise(codec):
    def trust(name, target):
        args = {1: text(b"t"), 2: (STRUCT, {1: text(b"r"), **target})}
        return thrift2(name, args, codec)[0].trust

    change = (STRUCT, {1: text(b"r")})
    assert trust(b"put", {2: structs({}), 99: (LIST, (I32, []))}) == IN_STEP
    assert trust(b"put", {2: (LIST, (I32, []))}) == IN_STEP
    assert trust(b"put", {99: (LIST, (I32, [1]))}) == UNSURE
    assert trust(b"put", {2: (LIST, (STRING, [b"x"]))}) == MISTYPED
    assert trust(b"put", {5: (MAP, (I32, STRING, [(1, b"x")]))}) == MISTYPED
    assert trust(b"mutateRow", {2: structs({1: change})}) == IN_STEP
    for union in {}, {1: change, 2: change}:
        assert trust(b"mutateRow", {2: structs(union)}) == MISTYPED


def test_a_messages_marks_are_bounded(monkeypatch):
    monkeypatch.setattr(scanner, "MAX_MARKS", 40)
    batches = [idl.BatchMutation(b"r", [])] * 9
    call = thrift1("mutateRows", b"t", batches, {b"_ttl": (1000).to_bytes(8)})[0]
    assert (call.marked, finish(row_targets(call)).cell_ttls) == (NO_ROWS, [(b"t", 1)])
    call = thrift1("incrementRows", [idl.TIncrement(b"t", b"r", b"f:n", 1)] * 9)[0]
    assert (call.marked, len(call.marks)) == (NO_MARKS, 40)


@both_protocols
def test_thrift1_batches_are_cut_into_point_replies_and_joined_again(codec):
    def encoded(rows):
        found = [idl.TRowResult(row, {b"f:q": idl.TCell(row, 7)}) for row in rows if row != b"no"]
        data = pack("getRows", SERVICE.getRows_result(found), REPLY, compact=codec is COMPACT)
        return split([data])[0]

    shape, rows = shape_of(THRIFT1, codec, ""), [b"no", *(b"%d" % n for n in range(40))]
    bodies = finish(shape.split(encoded(rows), rows))
    assert bodies == [encoded([row]).body for row in rows]
    assert b"".join(shape.join(bodies + bodies[1:2])) == encoded(rows + rows[1:2]).body
    assert shape.cells(bodies[1]) == [Cell(b"f", b"q", b"0", 7)]
    for wrong in encoded([b"other"]), reply(codec, {0: (I32, 1)}):
        with pytest.raises(WireError):
            finish(shape.split(wrong, rows))
    with pytest.raises(WireError):
        shape.cells(encode(codec, {0: structs({2: (MAP, (STRING, I32, [(b"", 1)]))})}))


def test_a_prefetch_asks_for_what_the_client_would():
    for call in [
        ("getRowsWithColumnsTs", b"t", [b"r"], [b"f:q", b"g"], 9, {b"k": b"v"}),
        ("getVerTs", b"t", b"r", b"f:", 9, 2, {}),
    ]:
        message, method = thrift1(*call)
        keys = parse_read(THRIFT1, message, method).keys
        built = keys[0][0].fetch(b"t", keys)
        assert (built.name, built.body) == (message.name, message.body)
    shape, cells = keys[0][0], reply(BINARY, {0: structs({1: text(b"v"), 2: (I64, 1)})})
    assert shape.join(finish(shape.split(cells, [b"r"]))) == [cells.body]
    assert shape.cells(cells.body) == [Cell(b"f", b"", b"v", 1)]
    gets = structs({1: text(b"a"), 5: (I32, 3)}, {1: text(b"b"), 2: structs({1: text(b"f")})})
    message, method = thrift2(b"getMultiple", {1: text(b"t"), 2: gets})
    keys = parse_read(THRIFT2, message, method).keys
    assert keys[0][0].fetch(b"t", keys).body == message.body


@both_protocols
def test_thrift2_results_keep_their_places(codec):
    cell = {1: text(b"f"), 2: text(b"q"), 3: text(b"v"), 4: (I64, 7)}
    results = [{2: structs()}, {1: text(b"b"), 2: structs(cell), 3: (BOOL, False)}]
    for view, kind, items, cells in [
        ("", STRUCT, results, [[], [Cell(b"f", b"q", b"v", 7)]]),
        ("?exists.00", BOOL, [False, True], [[], None]),
    ]:
        shape, batch = shape_of(THRIFT2, codec, view), reply(codec, {0: (LIST, (kind, items))})
        bodies = finish(shape.split(batch, [b"a", b"b"]))
        assert bodies == [encode(codec, {0: (kind, item)}) for item in items]
        assert b"".join(shape.join(bodies)) == batch.body
        assert [shape.cells(body) for body in bodies] == cells
        with pytest.raises(WireError):
            finish(shape.split(batch, [b"a"]))


def test_writes_name_their_rows():
    def rows(*call):
        return finish(row_targets(thrift1(*call)[0])).rows

    many = [b"%d" % n for n in range(1100)]
    batches = [idl.BatchMutation(row, put(b"f:v", b"")) for row in [*many, None]]
    assert rows("mutateRows", b"default:t", batches, {}) == {b"t": many}
    steps = [idl.TIncrement(table, b"r", b"f:n", 1) for table in (b"t", b"ns:u", None)]
    assert rows("incrementRows", steps) == {b"t": [b"r"], b"ns:u": [b"r"]}
    assert finish(
        row_targets(thrift2(b"put", {1: text(b"t"), 2: (STRUCT, {1: (I32, 5)})})[0])
    ).rows == {b"t": []}


@both_protocols
def test_a_cell_ttl_is_found_however_deep(codec):
    pairs = [(b"%d" % n, b"") for n in range(70)] + [(b"_ttl", (1500).to_bytes(8))]
    one = {1: text(b"r"), 5: (MAP, (STRING, STRING, pairs)), 9: (BOOL, True)}
    changes = (STRUCT, {1: text(b"r"), 2: structs({1: (STRUCT, one)})})
    call = thrift2(b"checkAndMutate", {1: text(b"t"), 2: text(b"c"), 7: changes}, codec)
    targets = finish(row_targets(call[0]))
    assert (targets.rows, targets.cell_ttls) == ({b"t": [b"c", b"r", b"r"]}, [(b"t", 1.5)])


def test_table_operations_name_their_table():
    assert table_target(*thrift1("compact", b"ns:t,start,17.abc.")) == b"ns:t"
    assert table_target(*thrift1("compact", b"0123456789abcdef" * 2)) is None
    name = (STRUCT, {1: text(b"ns"), 2: text(b"t")})
    assert table_target(*thrift2(b"modifyTable", {1: (STRUCT, {1: name})})) == b"ns:t"
    assert table_target(*thrift2(b"truncateTable", {1: (STRUCT, {2: text(b"t")})})) == b"t"


@both_protocols
def test_only_a_clear_reply_settles_a_write(codec):
    call = Message.call(codec, b"m", {})
    replies = [
        call.answer(b"\0"),
        call.declared_error(2, "illegal"),
        call.application_error(UNKNOWN_METHOD, ""),
        call.declared_error(1, "TableNotFoundException"),
        call.declared_error(1, "timed out"),
        reply(codec, {2: (I32, 6)}, EXCEPTION),
    ]
    assert [is_settled(each) for each in replies] == [True] * 3 + [False] * 3
    assert [is_refusal(each, b"t") for each in replies] == [False] * 3 + [True, False, False]
    for words, refused in (b"t", True), (b"tableName=t, state=ENABLED", True), (b"", False):
        assert is_refusal(reply(codec, {1: (STRUCT, {1: (STRING, words)})}), b"t") == refused


def test_family_ttls_are_read_from_either_service():
    families = [
        (b"f:", {1: text(b"f:"), 9: (I32, 5)}),
        (b"g:", {1: text(b"g:"), 9: (I32, 2**31 - 1)}),
    ]
    assert family_ttls(THRIFT1, reply(BINARY, {0: (MAP, (STRING, STRUCT, families))})) == {b"f": 5}
    described = {0: (STRUCT, {2: structs({1: text(b"f"), 13: (I32, 5)})})}
    assert family_ttls(THRIFT2, reply(BINARY, described)) == {b"f": 5}
    assert schema_call(THRIFT1, BINARY, b"t").body == thrift1("getColumnDescriptors", b"t")[0].body
    name = schema_call(THRIFT2, BINARY, b"t").fields()[1][1]
    assert name == {1: text(b"default"), 2: text(b"t")}
