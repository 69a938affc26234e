"""The seven promises, with each race forced through the embedded gateway."""

import time

import pytest
from thriftpy2.thrift import TApplicationException

from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import wait_for
from palpatine.proxy.wire.codec import BINARY, CALL
from tests.support import (
    Gate,
    Raw,
    background,
    connect,
    on_each_worker,
    outcomes,
    put,
    value_of,
    written,
)

OLD, NEW = {b"f:v": b"old"}, {b"f:v": b"new"}
R1_THEN_R2 = "mining.sequences=[[{table: t, row: r1}, {table: t, row: r2}]]"


def table(server, name="t"):
    return connect(server).table(name)


@pytest.fixture(params=[1, 3], ids=["one worker", "three workers"])
def workers(request):
    return request.param


@pytest.fixture
def serve(serve, workers):
    return lambda gateway, *settings: serve(gateway, f"workers={workers}", *settings)


@pytest.fixture
def three(workers):
    """Open three connections to a proxy. If it has three workers, each serves one."""

    def open_three(proxy, open=connect):
        return [each for _ in range(3 // workers) for each in on_each_worker(proxy, workers, open)]

    return open_three


@pytest.fixture
def tables(three):
    return lambda proxy, name="t": [connection.table(name) for connection in three(proxy)]


def rows_of(tables, row=b"r1"):
    return [t.row(row) for t in tables]


def test_rows_and_their_absence_are_cached_and_shared_with_batches(gateway, serve):
    proxy = serve(gateway)
    t, asked = table(proxy), []
    assert [t.row(b"r1"), t.row(b"r1"), t.row(b"none"), t.row(b"none")] == [OLD, OLD, {}, {}]
    gateway.intercept = lambda name, arguments, perform: (asked.append(arguments), perform())[1]
    keys = [b"r2", b"none", b"r1", b"r2", b"gone"]
    assert t.rows(keys) == [(b"r2", OLD), (b"r1", OLD), (b"r2", OLD)]
    assert [t.row(b"r2"), t.row(b"gone")] == [OLD, {}]
    assert [arguments[1] for arguments in asked] == [[b"r2", b"gone"]]
    assert outcomes(proxy, table="t") == {"hit": 6, "miss": 5}


def test_errors_are_relayed_and_never_cached(gateway, serve):
    t = table(serve(gateway))
    t.row(b"r1")
    for _ in range(2):
        with pytest.raises(idl.IOError, match="NoSuchColumnFamily"):
            t.row(b"r1", [b"nope"])
        with pytest.raises(
            TApplicationException,
        ) as raised:
            t.rows([b"r1", b""])
        assert raised.value.message == b"Internal error processing getRowsWithColumns"
    assert gateway.calls["getRowWithColumns"] == 3


@pytest.mark.parametrize("method", ["getRowWithColumns", "getRowsWithColumns"])
def test_a_slow_fill_does_not_outlive_a_write(gateway, serve, tables, method):
    (t, writer, other), gate = tables(serve(gateway)), Gate(gateway, method)
    slow = background(t.rows, [b"r1"]) if "Rows" in method else background(t.row, b"r1")
    gate.wait()
    writer.put(b"r1", NEW)
    gate.open()
    assert "old" in str(slow.result())
    assert rows_of([t, writer, other]) == [NEW] * 3


def test_a_slow_prefetch_does_not_outlive_a_write(gateway, serve, tables):
    proxy, gate = serve(gateway, R1_THEN_R2), Gate(gateway, "getRowsWithColumns")
    t, writer, _ = tables(proxy)
    t.row(b"r1")
    gate.wait()
    writer.put(b"r2", NEW)
    gate.open()
    wait_for(lambda: proxy.metric("prefetches_wasted_total"), "the prefetch to end")
    assert t.row(b"r2") == NEW


def test_reads_join_a_fetch_but_not_a_voided_one(gateway, serve, tables):
    proxy, gate = serve(gateway), Gate(gateway, "getRowWithColumns")
    groups = [tables(proxy) for _ in range(4)]  # The first of each shares a worker.
    (t, writer, _), joining, batching, late = groups[0], *(group[0] for group in groups[1:])
    t.rows([b"r0"])
    first = background(t.row, b"r1")
    gate.wait()
    joiners = [background(joining.row, b"r1"), background(batching.rows, [b"r1", b"r2"])]
    wait_for(lambda: gateway.calls["getRowsWithColumns"] == 2, "the batch to fetch its other row")
    time.sleep(0.3)
    writer.put(b"r1", NEW)
    assert late.row(b"r1") == NEW
    gate.open()
    assert [first.result(), joiners[0].result(), joiners[1].result()[0][1]] == [OLD] * 3
    assert rows_of(groups[0]) == [NEW] * 3
    assert outcomes(proxy)["joined"] == 2


def test_nothing_is_cached_while_a_write_is_in_flight(gateway, serve, tables):
    every, gate = tables(serve(gateway)), Gate(gateway, "mutateRows", after=False)
    rows_of(every)
    write = background(every[0].put, b"r1", NEW)
    gate.wait()
    for t in every[1:]:
        assert [t.row(b"r1"), t.rows([b"r1"])[0][1], write.done()] == [OLD, OLD, False]
    gate.open()
    write.result()
    assert rows_of(every) == [NEW] * 3


@pytest.mark.parametrize("failure", [HangUp(), idl.IOError("retries exhausted")], ids=repr)
def test_a_write_that_fails_is_not_resent_and_may_still_land(gateway, serve, tables, failure):
    proxy = serve(gateway, "cache.write_quarantine=2s")
    Gate(gateway, "mutateRows", after=False, then=failure).open()
    every = tables(proxy)
    with pytest.raises(idl.IOError):
        every[0].put(b"r1", NEW)
    assert (rows_of(every), gateway.calls["mutateRows"]) == ([OLD] * 3, 1)
    table(gateway).put(b"r1", NEW)
    assert rows_of(every) == [NEW] * 3
    wait_for(lambda: every[1].row(b"r1") and outcomes(proxy).get("hit"), "the quarantine to end")


def test_an_increment_may_be_applied_after_its_reply(gateway, serve, three):
    clients, later = three(serve(gateway), Raw), []
    gateway.intercept = lambda name, _, perform: (
        later.append(perform) if name == "increment" else perform()
    )
    clients[0].call("increment", idl.TIncrement(b"t", b"n", b"f:v", 7))
    assert [client.call("getRow", b"t", b"n", {}) for client in clients] == [[]] * 3
    later[0]()
    for client in clients:
        assert value_of(client.call("getRow", b"t", b"n", {})) == (7).to_bytes(8)


def test_a_change_behind_the_proxy_shows_within_max_age(gateway, serve, tables):
    every = tables(serve(gateway, "tables.t.max_age=1s"))
    rows_of(every)
    table(gateway).put(b"r1", NEW)
    assert every[-1].row(b"r1") == OLD
    time.sleep(1)
    assert rows_of(every) == [NEW] * 3


def test_a_family_ttl_is_honoured(gateway, serve, tables):
    proxy = serve(gateway)
    connect(proxy).create_table("short", {"f": {"time_to_live": 3}, "g": {}})
    writer, t, _ = tables(proxy, "short")
    writer.put(b"r", {b"g:v": b"stays"}, timestamp=1)
    writer.put(b"r", NEW)
    assert len(t.row(b"r")) == len(t.row(b"r")) == 2
    assert outcomes(proxy)["hit"] == 1
    time.sleep(3)
    assert t.row(b"r") == {b"g:v": b"stays"}


def test_reads_go_on_uncached_while_hbase_will_not_describe_the_table(gateway, serve):
    proxy, gate = serve(gateway), Gate(gateway, "getColumnDescriptors")
    t = table(proxy)
    assert [t.row(b"r1"), t.row(b"r1"), outcomes(proxy)] == [OLD, OLD, {"miss": 2}]
    gate.open()
    wait_for(lambda: t.row(b"r1") and outcomes(proxy).get("hit"), "caching to start")


def test_table_operations_invalidate_unless_they_are_refused(gateway, serve, three):
    connections = three(proxy := serve(gateway))
    admin, every = connections[0], [connection.table("t") for connection in connections]
    rows_of(every)
    misses = outcomes(proxy)["miss"]
    with pytest.raises(idl.IOError, match="TableNotDisabled"):
        admin.enable_table("t")
    assert (rows_of(every), outcomes(proxy)["miss"]) == ([OLD] * 3, misses)
    gate = Gate(gateway, "disableTable")
    disabling = background(admin.disable_table, "t")
    gate.wait()
    for t in every[1:]:
        with pytest.raises(idl.IOError, match="TableNotEnabled"):
            t.row(b"r1")
    gate.open()
    disabling.result()
    for t in every:
        with pytest.raises(idl.IOError, match="TableNotEnabled"):
            t.row(b"r1")
    admin.delete_table("t")
    admin.create_table("t", {"f": {}})
    assert rows_of(every) == [{}] * 3


def test_an_unknown_method_is_forwarded_as_a_possible_write(gateway, serve, three):
    proxy = serve(gateway)
    client, reader, _ = three(proxy, Raw)
    reader.call("getRow", b"t", b"r1", {})
    client.socket.sendall(written(BINARY, ("header", b"novelty", CALL, bytes(4))) + b"\0")
    assert client.reply()[1].type == TApplicationException.UNKNOWN_METHOD
    reader.call("getRow", b"t", b"r1", {})
    assert outcomes(proxy)["hit"] == 1  # The gateway did nothing, so the cache stands.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(idl.Hbase, "thrift_services", [*idl.Hbase.thrift_services, "novelty"])
        for part in "args", "result":
            kind = getattr(idl.Hbase, f"mutateRow_{part}")
            patch.setattr(idl.Hbase, f"novelty_{part}", kind, raising=False)
        gateway.handler.novelty = gateway.handler.mutateRow
        client.call("novelty", b"t", b"r1", put(b"f:v", b"new"), {})
    assert value_of(reader.call("getRow", b"t", b"r1", {})) == b"new"


def test_a_stuck_prefetch_delays_no_client(gateway, serve):
    proxy = serve(gateway, R1_THEN_R2, "upstream.prefetch_pool=1")
    gate, t = Gate(gateway, "getRowsWithColumns"), table(proxy)
    t.row(b"r1")
    gate.wait()
    assert background(t.row, b"r2").result(10) == OLD
    gate.open()
