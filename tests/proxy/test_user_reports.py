"""Faults that users of HBase's Thrift gateway have reported in public, one test for each kind.

The reports about dialects, HTTP and Thrift2 are tested on real gateways too, in tests/hbase.
"""

import os
import socket
import time
import urllib.error

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import free_address, wait_for
from palpatine.lab.sockets import ThreadedServer
from tests.support import DIALECTS, Gate, Raw, background, connect, outcomes

OLD = {b"f:v": b"old"}


class Scripted(ThreadedServer):
    def __init__(self, answer):
        self.answer = answer
        super().__init__()

    def serve(self, connection):
        while (data := connection.recv(65536)) and (answer := self.answer(data)) is not None:
            connection.sendall(answer)


def readiness(proxy):
    try:
        return proxy.get("/readyz")
    except urllib.error.HTTPError as error:
        return error.read().decode()


def test_a_put_after_the_gateway_closed_idle_sockets_lands_once(embed, serve):
    gateway = embed(idle_timeout=0.5)
    t = connect(serve(gateway)).table("t")
    for count in 1, 2, 3:
        assert t.counter_inc(b"n", b"f:v") == count
        time.sleep(0.7)


def test_a_miss_succeeds_after_only_hits_past_the_idle_limit(embed, serve):
    t = connect(serve(embed(idle_timeout=0.3))).table("t")
    for _ in range(8):
        assert t.row(b"r1") == OLD
        time.sleep(0.1)
    assert t.row(b"r2") == OLD


def test_idle_sockets_are_closed_before_the_gateway_would(gateway, serve):
    t = connect(
        serve(gateway, "upstream.idle_timeout=300ms", "upstream.health_interval=100ms")
    ).table("t")
    t.row(b"r1")
    wait_for(lambda: len(gateway.connections) == 1, "only the health check's socket to stay")


@pytest.mark.parametrize("framed", [False, True])
@pytest.mark.parametrize("compact", [False, True])
def test_every_dialect_works_with_every_gateway_and_sees_the_others_writes(
    embed, serve, framed, compact
):
    proxy = serve(embed(framed=framed, compact=compact), "prefetch.heuristic=off")
    tables = [connect(proxy, **dialect).table("t") for dialect in DIALECTS]
    for number, writer in enumerate(tables):
        writer.put(b"r1", written := {b"f:v": b"%d" % number})
        for t in tables * 2:
            assert t.row(b"r1") == written
            assert t.rows([b"r1", b"none", b"r2"]) == [(b"r1", written), (b"r2", OLD)]
        assert len(list(writer.scan())) == 100
    for framing in False, True:
        assert Raw(proxy, old=True, framed=framing).call("getRow", b"t", b"r2", {})
    assert outcomes(proxy)["miss"] == 12 + 400  # Each scan follows a write to its only chunk.


def test_a_wrong_transport_setting_is_named(embed, serve):
    proxy = serve(embed(framed=True), "upstream.transport=unframed", ready=False)
    with pytest.raises(
        Exception, match=r"tried unframed binary, unframed compact.*upstream\.transport"
    ):
        connect(proxy).tables()


@pytest.mark.parametrize("answer", [None, b"", b"imok, not Thrift", b"HTTP/1.1 404 No\r\n\r\n"])
def test_an_upstream_that_is_not_a_gateway_fails_readiness(serve, answer):
    with Scripted(lambda data: answer) as other:
        proxy = serve(other, "upstream.connect_timeout=100ms", ready=False)
        wait_for(lambda: "does not answer as an HBase" in readiness(proxy), "the cause")
        with pytest.raises(Exception, match="does not answer as an HBase Thrift gateway"):
            connect(proxy).table("t").row(b"r1")


def test_with_the_gateway_down_errors_name_the_cause_and_it_recovers(embed, serve):
    proxy = serve(address := free_address(), ready=False)
    t = connect(proxy).table("t")
    for row in b"r1", b"r2":
        with pytest.raises(idl.IOError, match=f"gateway {address}: Connection refused"):
            t.row(row)
        gateway = embed(address=address)
        assert t.row(row) == OLD
        gateway.stop()
    assert t.row(b"r1") == OLD


@pytest.mark.parametrize("forwarded", [True, False])
def test_an_expired_scanner_fails_rather_than_restarts(gateway, serve, forwarded):
    rows = connect(serve(gateway)).table("t").scan(batch_size=10, reverse=forwarded)
    next(rows)
    Gate(gateway, "scannerGetList", after=False, then=idl.IOError("lease expired")).open()
    with pytest.raises(idl.IOError, match="lease expired"):
        list(rows)
    assert gateway.calls["scannerOpenWithScan"] == 1


def test_a_scan_survives_sockets_dropped_between_batches(gateway, serve):
    keys = []
    for key, _ in connect(serve(gateway)).table("t").scan(batch_size=20):
        keys.append(key)
        if len(keys) % 20 == 10:
            gateway.cut()
            time.sleep(0.1)
    assert keys == sorted(b"r%d" % number for number in range(100))


def open_scanner(client, start=b"r9"):
    return client.call("scannerOpenWithScan", b"t", idl.TScan(start, reversed=True), {})


def test_a_scanner_whose_reply_was_lost_skips_no_rows(gateway, serve):
    client = Raw(serve(gateway))
    scanner = open_scanner(client)
    Gate(gateway, "scannerGetList", then=HangUp()).open()
    assert isinstance(client.call("scannerGetList", scanner, 5), idl.IOError)
    assert "a reply was lost" in str(client.call("scannerGetList", scanner, 5))
    assert gateway.calls["scannerGetList"] == 1


def test_a_vanished_clients_scanner_is_closed_but_a_reconnected_ones_is_not(gateway, serve):
    proxy = serve(gateway, "upstream.scanner_grace=1s")
    first, second = Raw(proxy), Raw(proxy)
    _, resumed = open_scanner(first), open_scanner(first)
    first.close()
    assert second.call("scannerGetList", resumed, 1)
    wait_for(lambda: len(gateway.handler.scanners) == 1, "the abandoned scanner to close")
    assert second.call("scannerGetList", resumed, 1)


def test_scans_on_two_gateways_never_cross(embed, serve):
    gateways = embed(), embed()
    addresses = ",".join(str(gateway.address) for gateway in gateways)
    proxy = serve(addresses, "upstream.health_interval=1h", "cache.size=0")
    wait_for(lambda: proxy.metric("upstream_up") == 2, "both gateways")
    client = Raw(proxy)
    scanners = [open_scanner(client, b"r3"), open_scanner(client, b"r7")]
    assert [list(gateway.handler.scanners) for gateway in gateways] == [[0], [0]]
    assert [client.call("scannerGetList", each, 1)[0].row for each in scanners] == [b"r3", b"r7"]


def test_an_id_from_before_a_gateway_restart_reaches_nobody_elses_scanner(embed, serve):
    gateway = embed()
    client = Raw(serve(gateway, "upstream.health_interval=1h", "cache.size=0"))
    old = open_scanner(client, b"r3")
    gateway.stop()
    embed(address=gateway.address)
    time.sleep(0.1)
    new = open_scanner(client, b"r7")
    assert "its gateway restarted" in str(client.call("scannerGetList", old, 1))
    assert client.call("scannerClose", old) is None
    assert client.call("scannerGetList", new, 1)[0].row == b"r7"
    assert isinstance(client.call("scannerGetList", old, 1), idl.IllegalArgument)


def test_a_reply_that_comes_after_a_timeout_reaches_nobody(gateway, serve):
    proxy = serve(gateway, "upstream.timeout=500ms", "upstream.pool=1")
    gate, t = Gate(gateway, "getRowWithColumns"), connect(proxy).table("t")
    with pytest.raises(idl.IOError, match="timed out"):
        t.row(b"r1")
    gate.open()
    assert [t.row(b"none"), t.row(b"r2")] == [{}, OLD]


def test_a_silent_gateway_is_not_sent_a_write_twice(gateway, serve):
    gate = Gate(gateway, "atomicIncrement")
    t = connect(serve(gateway, "upstream.timeout=500ms")).table("t")
    with pytest.raises(idl.IOError, match="timed out"):
        t.counter_inc(b"n", b"f:v")
    gate.open()
    assert t.counter_inc(b"n", b"f:v") == 2


def test_a_read_is_sent_again_when_its_socket_drops(gateway, serve):
    Gate(gateway, "getRowWithColumns", then=HangUp()).open()
    assert connect(serve(gateway)).table("t").row(b"r1") == OLD


def test_connection_churn_leaks_nothing(gateway, serve):
    proxy = serve(gateway)
    connect(proxy).table("t").row(b"r1")
    files = len(os.listdir(f"/proc/{proxy.popen.pid}/fd"))
    for opening in [
        b"",
        b"\x80\x01",
        b"POST / HT",
        b"nonsense",
        Raw(proxy).pack("getTableNames"),
    ] * 60:
        with socket.create_connection(proxy.address) as client:
            client.sendall(opening)
    wait_for(lambda: proxy.metric("connections") <= 2, "connections to be forgotten")
    extra = lambda: len(os.listdir(f"/proc/{proxy.popen.pid}/fd")) - files  # noqa: E731
    wait_for(lambda: extra() <= len(gateway.connections), "sockets to be closed")


def test_a_full_pool_times_out_and_sheds_prefetches_first(gateway, serve):
    listed = "mining.sequences=[[{table: t, row: r1}, {table: t, row: r2}]]"
    proxy = serve(gateway, "upstream.pool=1", "upstream.timeout=500ms", listed)
    gate = Gate(gateway, "compact", after=False)
    holder = background(connect(proxy).compact_table, "other")
    gate.wait()
    with pytest.raises(idl.IOError, match=r"all of upstream\.pool are busy"):
        connect(proxy).table("t").row(b"r1")
    assert proxy.metric("prefetches_withheld_total", reason="busy") == 1
    gate.open()
    holder.exception()


def test_reads_and_writes_go_on_when_one_of_two_gateways_stops(embed, serve):
    gateways = embed(), embed()
    proxy = serve(",".join(str(gateway.address) for gateway in gateways))
    wait_for(lambda: proxy.metric("upstream_up") == 2, "both gateways")
    t = connect(proxy).table("t")
    t.row(b"r0")
    gateways[0].stop()
    assert [t.row(b"r%d" % number) for number in range(1, 9)] == [OLD] * 8
    assert t.counter_inc(b"n", b"f:v") == 1
    assert (proxy.metric("upstream_up"), readiness(proxy)) == (1, "ready\n")
