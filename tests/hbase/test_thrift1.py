import time

import pytest
from thriftpy2.thrift import TApplicationException, TType

from palpatine.lab.gateway.handler import idl as happybase_idl
from palpatine.proxy.wire.layout import ATTRIBUTES, BLANK, ROW, TABLE
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2, Read, RowWrite, TableWrite
from tests.conformance import assert_same
from tests.support import Raw, connect, outcomes, palpatine, put, settle


def test_the_proxy_answers_as_real_hbase_does(cluster, serve):
    proxy = serve(cluster.thrift1, "mining.interval=200ms")
    assert_same((connect(proxy), "through"), (connect(cluster.thrift1), "direct"))
    assert outcomes(proxy)["hit"] > 100


def test_the_embedded_gateway_answers_as_real_hbase_does(cluster, gateway):
    assert_same((connect(gateway), "embedded"), (connect(cluster.thrift1), "real"), seed=2)


def field_at(struct, path):
    """Return the (type, name) that a path of field ids leads to in an IDL."""
    for field_id in path:
        kind, name, *rest = struct.thrift_spec[field_id]
        struct = rest[0][1] if kind == TType.LIST and isinstance(rest[0], tuple) else rest[0]
    return kind, name


# Their containers have no layout, so their sockets are not used again.
SELDOM = ("getSlowLogResponses", "clearSlowLogResponses")
NAMES = {ROW: ("row", "rows"), TABLE: ("table", "tableName"), ATTRIBUTES: ("attributes",)}


def held_to(layout, kind, inside, name):
    """Check that a layout has each container of a type, and return the roles that it gives."""
    roles = {layout.role} if layout else set()
    if layout:
        assert layout.kind == (TType.STRING if kind == TType.BINARY else kind), name
        assert name in NAMES.get(layout.role, [name])
    if kind == TType.STRUCT and name not in SELDOM:
        fields = dict(enumerate(layout.fields if layout else ()))
        assert {i for i, field in fields.items() if field} <= inside.thrift_spec.keys(), name
        for field_id, (kind, name, *rest) in inside.thrift_spec.items():
            roles |= held_to(fields.get(field_id), kind, rest[0], name)
    elif kind in (TType.LIST, TType.MAP, TType.SET):
        assert layout, name
        item = inside[1] if kind == TType.MAP else inside
        roles |= held_to(layout.item, *(item if isinstance(item, tuple) else (item, None)), name)
    return roles


def test_the_method_tables_match_the_idls(idls):
    services = [
        (THRIFT1, idls.one.Hbase),
        (THRIFT1, happybase_idl.Hbase),
        (THRIFT2, idls.two.THBaseService),
    ]
    for ours, theirs in services:
        for name in theirs.thrift_services:
            method, args = ours.methods[name.encode()], getattr(theirs, f"{name}_args")
            marked = held_to(ours.layouts.get(name.encode(), BLANK), TType.STRUCT, args, name)
            if isinstance(method, RowWrite):
                assert {ROW, TABLE} <= marked, name
            elif isinstance(method, TableWrite):
                assert (field_at(args, method.table)[0] == TType.STRUCT) == method.qualified
            elif isinstance(method, Read):
                assert (field_at(args, [2])[0] == TType.LIST) == method.many
                ids = {"column": method.columns, "timestamp": method.timestamp}
                ids |= {"numVersions": method.versions, "attributes": method.attributes}
                named = {
                    spec[1].replace("columns", "column"): i
                    for i, spec in args.thrift_spec.items()
                    if i > 2
                }
                assert named == {name: i for name, i in ids.items() if i}


def test_every_write_invalidates_every_read(cluster, serve, create, idls):
    one, t, proxy = idls.one, create(f={"max_versions": 5}), serve(cluster.thrift1)
    through, direct = Raw(proxy, one.Hbase), Raw(cluster.thrift1, one.Hbase)
    change, far = [one.Mutation(False, b"f:v", b"x")], 2**62
    writes = {
        "mutateRow": lambda r: (t, r, change, {}),
        "mutateRowTs": lambda r: (t, r, change, far - 1, {}),
        "mutateRows": lambda r: (t, [one.BatchMutation(r, change)], {}),
        "mutateRowsTs": lambda r: (t, [one.BatchMutation(r, change)], 5, {}),
        "atomicIncrement": lambda r: (b"default:" + t, r, b"f:v", 1),
        "increment": lambda r: (one.TIncrement(t, r, b"f:v", 1),),
        "incrementRows": lambda r: ([one.TIncrement(t, r, b"f:v", 1)],),
        "append": lambda r: (one.TAppend(t, r, [b"f:v"], [b"x"]),),
        "checkAndPut": lambda r: (t, r, b"f:v", bytes(8), change[0], {}),
        "deleteAll": lambda r: (t, r, b"f:v", {}),
        "deleteAllTs": lambda r: (t, r, b"f:v", far, {}),
        "deleteAllRow": lambda r: (t, r, {}),
        "deleteAllRowTs": lambda r: (t, r, far, {}),
    }
    assert set(writes) == {
        n.decode() for n, m in THRIFT1.methods.items() if isinstance(m, RowWrite)
    }

    def read_all(client, r):
        calls = [("get", r, b"f:v"), ("getVer", r, b"f:v", 3), ("getVerTs", r, b"f", far, 3)]
        for name, rows in ("getRow", r), ("getRows", [r, b"none"]):
            calls += [(name, rows), (f"{name}Ts", rows, far), (f"{name}WithColumns", rows, [b"f"])]
            calls.append((f"{name}WithColumnsTs", rows, [b"f:v"], far))
        return [client.call(name, t, *arguments, {}) for name, *arguments in calls]

    for name, arguments in writes.items():
        row = name.encode()
        direct.call("mutateRow", t, row, [one.Mutation(False, b"f:v", bytes(8))], {})
        before = read_all(through, row)
        assert read_all(through, row) == before == read_all(direct, row)
        assert not isinstance(through.call(name, *arguments(row)), Exception)
        assert read_all(through, row) == read_all(direct, row) != before


def test_family_and_cell_ttls_are_honoured(cluster, serve, create):
    family, plain, proxy = create(f={"time_to_live": 4}), create(), serve(cluster.thrift1)
    client = Raw(proxy)
    client.call("mutateRow", plain, b"r", put(b"f:v", b"x"), {b"_ttl": (4000).to_bytes(8)})
    client.call("mutateRow", family, b"r", put(b"f:v", b"x"), {})
    assert all(client.call("getRow", t, b"r", {}) for t in (family, plain) * 2)
    assert outcomes(proxy)["hit"] == 2
    time.sleep(4.1)
    assert not any(client.call("getRow", t, b"r", {}) for t in (family, plain))


def test_happybase_gets_prefetch_hits(cluster, serve, create):
    proxy, name = serve(cluster.thrift1, "mining.interval=200ms", "mining.session_gap=1m"), create()
    for lap in range(6):
        t = connect(proxy).table(name)
        for row in b"a", b"b", b"c", b"d":
            t.row(row)
            settle(proxy)
        if lap == 4:
            proxy.await_model()
            palpatine("purge", "--all", "--admin", proxy.admin)
            before = outcomes(proxy).get("prefetch_hit", 0)
    assert outcomes(proxy)["prefetch_hit"] - before >= 2


def test_the_wrong_service_gets_the_gateways_own_error(cluster, serve):
    proxy = serve(cluster.thrift2)
    for _ in range(2):
        with pytest.raises(TApplicationException) as raised:
            connect(proxy).table("t").row(b"r")
        assert b"Invalid method name" in raised.value.message
    assert "is a Thrift1 method, and the gateway serves Thrift2" in proxy.log
