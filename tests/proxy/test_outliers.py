"""Several gateways, of which one has lost HBase."""

import threading

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import wait_for
from tests.support import connect

OLD = {b"f:v": b"old"}
QUICK = "upstream.health_interval=100ms", "upstream.connect_timeout=1s"


@pytest.fixture
def pair(embed, serve):
    def start(*settings):
        gateways = embed(), embed()
        addresses = ",".join(str(gateway.address) for gateway in gateways)
        proxy = serve(addresses, "prefetch.heuristic=off", *settings)
        wait_for(lambda: proxy.metric("upstream_up") == 2, "both gateways")
        return proxy, *gateways

    return start


def failing(picks):
    def intercept(name, arguments, perform):
        if picks(name, arguments):
            raise idl.IOError("KeeperErrorCode = ConnectionLoss for /hbase")
        return perform()

    return intercept


def up(proxy, gateway):
    return proxy.metric("upstream_up", gateway=str(gateway.address))


def test_calls_in_turn_are_spread_evenly(pair):
    proxy, *gateways = pair()
    t = connect(proxy).table("t")
    t.row(b"r0")
    before = [gateway.calls["getRowWithColumns"] for gateway in gateways]
    for number in range(1, 41):
        t.row(b"r%d" % number)
    for gateway, count in zip(gateways, before, strict=True):
        assert 18 <= gateway.calls["getRowWithColumns"] - count <= 22


@pytest.mark.parametrize("cache", ["true", "false"])
def test_a_gateway_that_fails_reads_which_another_serves_is_ejected(pair, cache):
    proxy, bad, _ = pair(f"tables={{t: {{cache: {cache}}}}}")
    bad.intercept = failing(lambda name, arguments: name.startswith(("getRow", "mutate")))
    t = connect(proxy).table("t")
    assert [t.row(b"r%d" % number) for number in range(12)] == [OLD] * 12
    t.put(b"r1", OLD), t.put(b"r2", OLD)
    assert (up(proxy, bad), bad.calls["getRowWithColumns"]) == (0, 3)
    assert proxy.metric("upstream_ejections_total", gateway=str(bad.address)) == 1
    assert f"gateway {bad.address} is ejected for 10s" in proxy.log


def test_one_tables_errors_eject_no_gateway(pair):
    proxy, *gateways = pair()
    for gateway in gateways:
        gateway.intercept = failing(lambda name, arguments: b"broken" in arguments)
    connection = connect(proxy)
    for table, error in [("broken", "ConnectionLoss"), ("none", "TableNotFound")] * 10:
        with pytest.raises(idl.IOError, match=error):
            connection.table(table).row(b"r1")
    assert (proxy.metric("upstream_up"), proxy.metric("upstream_ejections_total")) == (2, 0)
    assert sum(gateway.calls["getRowWithColumns"] for gateway in gateways) == 2 * 10 + 10


def test_an_ejected_gateway_returns_at_once_if_the_other_stops(pair):
    proxy, bad, good = pair(*QUICK)
    works, bad.intercept = bad.intercept, failing(lambda name, _: name.startswith("getRow"))
    t = connect(proxy).table("t")
    assert [t.row(b"r%d" % number) for number in range(12)] == [OLD] * 12
    bad.intercept = works
    good.stop()
    assert t.row(b"r50") == OLD
    wait_for(lambda: up(proxy, bad), "its return")


def test_the_health_check_reaches_hbase(pair):
    proxy, bad, good = pair(*QUICK)
    works, bad.intercept = bad.intercept, failing(lambda name, _: name != "getTableNames")
    wait_for(lambda: not up(proxy, bad), "the check to fail")
    assert (f"gateway {bad.address} cannot reach HBase" in proxy.log, up(proxy, good)) == (True, 1)
    bad.intercept = works
    wait_for(lambda: up(proxy, bad), "the check to pass")


def test_a_read_that_hangs_in_a_gateway_without_hbase_is_sent_to_the_other(pair):
    (proxy, bad, _), over = pair(*QUICK), threading.Event()
    t = connect(proxy).table("t")
    t.row(b"r0")
    bad.intercept = lambda name, arguments, perform: (over.wait(60), perform())[1]
    bad.calls.clear()
    try:
        assert [t.row(b"r%d" % number) for number in range(1, 5)] == [OLD] * 4
        assert (bad.calls["getRowWithColumns"], bad.calls["get"]) == (1, 1)
    finally:
        over.set()
