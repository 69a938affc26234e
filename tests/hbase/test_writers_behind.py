"""The coprocessor in real HBase. This file runs last, because it kills the cluster."""

import contextlib
import subprocess
import time
from pathlib import Path

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.hbase.distributed import Operator
from palpatine.lab.processes import Process, free_address, redis, wait_for
from palpatine.lab.sockets import Relay
from tests.support import Port, Raw, await_feed, connect, outcomes, put


@pytest.fixture(scope="module")
def native(cluster):
    command = cluster.java("native", Path(__file__).with_name("NativeClient.java"))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:

        def act(action, table):
            print(action, table.decode(), file=process.stdin, flush=True)
            said = []
            while (line := process.stdout.readline()) != "done\n":
                assert line, "".join(said)
                said.append(line)

        yield act
        process.kill()


@pytest.fixture
def fed(cluster, serve):
    """Start a proxy that would serve a row for an hour if it were not told of changes."""

    def start(*settings, address=None):
        feed = coprocessor.settings(cluster, address)
        proxy = serve(cluster.thrift1, "cache.max_age=1h", *feed, *settings)
        await_feed(proxy, 1)
        return proxy

    return start


def cached(proxy, name, server=None):
    """Return a function that reads row r, once reading it is a hit."""
    client, hits = Raw(server or proxy), outcomes(proxy).get("hit", 0)

    def read():
        result = client.call("get", name, b"r", b"f:v", {})
        return type(result) if isinstance(result, Exception) else [cell.value for cell in result]

    time.sleep(0.1)
    wait_for(lambda: read() and outcomes(proxy).get("hit", 0) > hits, "a hit")
    return read


def write(server, name, value=bytes(8), row=b"r"):
    assert Raw(server).call("mutateRow", name, row, put(b"f:v", value), {}) is None


def test_each_kind_of_change_is_seen(cluster, fed, create, native):
    proxy = fed()
    actions = ["put", "delete", "increment", "append", "check-and-mutate", "mutate-row"]
    for action in (
        *actions,
        "replicate",
        "bulk-load",
        "disable",
        "truncate",
        "drop-family",
        "restore",
    ):
        name = create(f={}, g={})
        if action == "restore":
            native("snapshot", name)
        write(cluster.thrift1, name)
        read = cached(proxy, name)
        native(action, name)
        wait_for(lambda read=read: read() != [bytes(8)], f"the {action} to be seen")
    assert proxy.metric("feed_breaks_total") == 0


def test_a_cell_ttl_from_before_the_proxy_started_is_honoured(fed, create, native):
    native("expiring", name := create())
    expired = time.monotonic() + 12  # long enough for a proxy to start on a busy machine
    read = cached(fed(), name)
    time.sleep(max(expired - time.monotonic(), 0))
    assert read() == []


def test_a_put_with_a_malformed_ttl_costs_no_other_row(cluster, fed, create, native):
    proxy, name, other = fed(), create(), create()
    write(cluster.thrift1, name)
    read = cached(proxy, name)
    native("bad-ttl", other)
    write(cluster.thrift1, name, b"new")
    wait_for(lambda: read() == [b"new"], "the reports that came after")
    assert proxy.metric("invalidations_total", scope="all") == 0


def test_a_compaction_that_uncovers_a_put_is_seen(fed, create, native):
    native("mask", name := create())
    proxy = fed()
    t = connect(proxy).table(name)
    wait_for(lambda: t.row(b"r") == {} and outcomes(proxy).get("hit"), "a hit")
    native("compact", name)
    wait_for(lambda: t.row(b"r") == {b"f:v": b"new"}, "the compaction to be seen", 30)


def test_a_flush_that_pushes_out_an_uncovered_version_is_seen(
    cluster, fed, create_split, idls, operator
):
    """Thrift1's descriptors do not show KEEP_DELETED_CELLS, so only the feed can tell."""
    two, name = idls.two, create_split(keepDeletedCells=idls.two.TKeepDeletedCells.TRUE)
    writer, newest = Raw(cluster.thrift2, two.THBaseService), [two.TColumn(b"f", b"v", 200)]
    for stamp in 100, 200:
        writer.call("put", name, two.TPut(b"r", [two.TColumnValue(b"f", b"v", b"x", stamp)]))
    writer.call("deleteSingle", name, two.TDelete(b"r", newest, None, deleteType=0))
    read = cached(fed(), name)
    operator("flush", name.decode())
    wait_for(lambda: read() == [], "the flush to be seen")


def test_a_cut_or_silent_feed_bypasses_until_it_is_healthy(cluster, fed, create):
    with Relay(own := free_address(), cluster.feeds[0]) as relay:
        proxy, name = fed(address=own), create()
        for breaks, fault in enumerate([relay.cut, relay.flowing.clear], 1):
            write(cluster.thrift1, name)
            read = cached(proxy, name)
            fault()
            write(cluster.thrift1, name, b"new")
            wait_for(lambda read=read: read() == [b"new"], "the bound of feed.timeout", 2.5)
            wait_for(lambda n=breaks: proxy.metric("feed_breaks_total") == n, "the break")
            relay.flowing.set()
            await_feed(proxy, 1)
        assert outcomes(proxy)["bypass"]
        assert "feed lost" in proxy.log


def test_an_overflowing_queue_drops_the_table(cluster, fed, create):
    proxy, name = fed(), create()
    write(cluster.thrift1, name)
    read, before = cached(proxy, name), proxy.metric("invalidations_total", scope="table")
    with connect(cluster.thrift1).table(name).batch() as batch:
        for key in b"r", *(b"%d" % number * 1000 for number in range(100)):
            batch.put(key, {b"f:v": b"new"})
    wait_for(lambda: read() == [b"new"], "the change")
    assert proxy.metric("invalidations_total", scope="table") > before


def test_a_wrong_secret_is_named_at_both_ends_and_nothing_is_cached(cluster, serve, create):
    proxy = serve(cluster.thrift1, f"feed.address={cluster.feeds[0]}", "feed.secret=prediction")
    wait_for(lambda: "wrong secret" in proxy.log, "the proxy's warning")
    wait_for(lambda: "is not this server's palpatine.feed.secret" in cluster.master.log, "HBase's")
    t = connect(proxy).table(create())
    assert [t.row(b"r"), t.row(b"r"), outcomes(proxy)] == [{}, {}, {"bypass": 2}]
    assert "prediction" not in proxy.log


@pytest.mark.needs("redis-server")
def test_region_servers_reach_every_proxy_through_redis(cluster, serve, create, tmp_path):
    secret, name = coprocessor.settings(cluster)[1], create()
    settings = (
        f"redis=rediss://{cluster.redis}",
        *cluster.redis_settings,
        secret,
        "feed.required=on",
    )
    with redis(tmp_path, *cluster.redis_options, address=cluster.redis):
        proxies = [serve(cluster.thrift1, *settings, f"workers={count}") for count in (1, 2)]
        write(cluster.thrift1, name)
        reads = [await_feed(proxy) or cached(proxy, name) for proxy in proxies]
        write(cluster.thrift1, name, b"new")
        wait_for(lambda: [read() for read in reads] == [[b"new"]] * 2, "the change")
        assert [proxy.metric("feed_servers", state="heard") for proxy in proxies] == [1, 1]
    assert "p%40ss" not in cluster.master.log


def test_each_mode_keeps_its_bound(cluster, fed, create):
    modes = ["immediate", "temporal 6s", "delta 2", "diff 30%", "polled", "one-time"]
    ports = {mode: Port(free_address()) for mode in modes}
    proxy = fed(*(f"ports.{port.address}={mode}" for mode, port in ports.items()))

    def change(name, value, row=b"r"):
        before = proxy.metric("invalidations_total", scope="row")
        write(cluster.thrift1, name, value, row)
        wait_for(lambda: proxy.metric("invalidations_total", scope="row") > before, "the report")

    def first_seen(mode, others=0):
        """Return how many outside changes it takes before one is seen, if four are enough."""
        name, rows = create(), [b"%d" % number for number in range(others)]
        for row in *rows, b"r":
            change(name, b"0", row)
        read = cached(proxy, name, ports[mode])
        connect(proxy).table(name).rows(rows)
        for count in range(1, 5):
            change(name, b"%d" % count)
            if read() != [b"0"]:
                return count
        if mode.startswith("temporal"):
            wait_for(lambda: read() == [b"4"], "the age bound", 6)
        write(proxy, name, b"own")
        assert read() == [b"own"]
        return None

    assert [first_seen("immediate"), first_seen("delta 2")] == [1, 3]
    assert [first_seen("diff 30%", others=2), first_seen("diff 30%", others=3)] == [1, None]
    assert [first_seen("temporal 6s"), first_seen("one-time")] == [None, None]
    polled = connect(ports["polled"]).table(name := create())
    assert [polled.row(b"r"), polled.row(b"r")] == [{}, {}]
    assert outcomes(proxy, table=name.decode()) == {"bypass": 2}


def test_the_audit_excuses_every_reported_write(cluster, fed, create):
    proxy, name = fed("cache.audit=100%", "feed.timeout=1s"), create()
    write(cluster.thrift1, name)
    read = cached(proxy, name)
    for number in range(100):
        write(cluster.thrift1, name, b"%d" % number)
        assert [read() for _ in range(5)]
    time.sleep(1.5)
    assert proxy.metric("audits_total", result="match") > 0
    assert proxy.metric("audits_total", result="mismatch") == 0


def test_a_live_server_without_the_jar_is_noticed(cluster, fed):
    proxy, address = fed(), free_address()
    plain = {key: "" for key in cluster.properties if key.startswith("hbase.coprocessor")}
    plain |= {"hbase.cluster.distributed": "true", "hbase.regionserver.port": address.port}
    main = "org.apache.hadoop.hbase.regionserver.HRegionServer"
    command = cluster.server("plain", "-Xmx1g", main, "start", extra=plain)
    with Process(command, address, cluster.folder / "plain.log"):
        await_feed(proxy, 0)
        wait_for(lambda: f"region server localhost,{address.port}," in proxy.log, "its name")
        assert proxy.metric("feed_servers", state="missing") == 1
    await_feed(proxy, 1)


def test_hbase_is_killed_and_restarted(cluster, fed, create):
    proxy, name = fed("upstream.timeout=2s"), create()
    unlogged = put(b"f:v", b"lost")
    unlogged[0].writeToWAL = False
    Raw(cluster.thrift1).call("mutateRow", name, b"r", unlogged, {})
    read = cached(proxy, name)
    cluster.master.kill()
    await_feed(proxy, 0)
    assert read() != [b"lost"]
    for process in cluster.master, cluster.thrift1, cluster.thrift2:
        process.kill()
        process.start()
    cluster.master.wait()
    with contextlib.closing(Operator(cluster)) as operator:
        operator("expire")  # or the dead master's session must time out
    cluster.await_tables(cluster.thrift1)
    await_feed(proxy, 1)
    wait_for(lambda: read() == [], "the table to be back", 60)
    write(cluster.thrift1, name)
    assert cached(proxy, name)() == [bytes(8)]
