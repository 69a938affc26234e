"""What a cache keeps as regions and servers come and go, on the direct feed and on Redis."""

import time

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import wait_for
from tests.hbase.distributed.traffic import PARTS, Traffic, Watched, still
from tests.support import await_feed, background, connect, palpatine

pytestmark = pytest.mark.needs("redis-server")


@pytest.fixture(scope="module")
def proxies(hbase):
    with Watched(hbase, *hbase.direct) as one, Watched(hbase, *hbase.shared, "workers=2") as other:
        yield [one, other]


@pytest.fixture
def traffic(hbase, proxies, table):
    with Traffic(hbase, table, proxies) as traffic:
        yield traffic
    connect(hbase.gateway).delete_table(table, disable=True)


def elsewhere(traffic, part):
    return next(port for port in traffic.hbase.servers if part not in traffic.parts_on(port))


def test_nothing_is_lost_when_regions_move_split_and_merge(traffic):
    for part in "adf":
        traffic.operate("move", part, elsewhere(traffic, part))
    assert traffic.lost() == ["", ""]
    traffic.operate("split", "c4")
    assert traffic.lost() == ["", ""]
    traffic.operate("merge", "d", "e")
    traffic.operate("merge", "c", "c4")
    traffic.operate("compact")
    assert traffic.lost() == ["", ""]


def test_what_changes_while_a_region_is_closed_is_not_kept(hbase, traffic):
    direct, row = connect(hbase.gateway).table(traffic.name), still("b")[0]
    traffic.operate("snapshot")
    direct.put(row, {b"f:v": b"later"})
    for watched in traffic.watched:
        wait_for(lambda t=watched.table: t.row(row) == {b"f:v": b"later"}, "the write")
    traffic.stop()  # Its rows are about to go back in time.
    traffic.operate("restore")
    assert ["b" in parts for parts in traffic.lost()] == [True, True]
    assert [watched.table.row(row) for watched in traffic.watched] == [{b"f:v": b"still"}] * 2
    traffic.operate("set-ttl", 1)
    for watched in traffic.watched:
        wait_for(lambda t=watched.table: t.rows(still("e")) == [], "the new TTL", 5)


def test_a_bulk_load_costs_only_its_region(traffic):
    traffic.operate("load", "d-new", 1)
    assert traffic.lost() == ["d", "d"]


def test_nothing_is_lost_when_a_server_joins_or_leaves(hbase, traffic):
    port = hbase.add_server()
    assert traffic.lost() == ["", ""]
    for part in "bc":
        traffic.operate("move", part, port)
    hbase.stop_server(port)
    hbase.await_regions(traffic.name, len(PARTS))
    assert traffic.lost() == ["", ""]


def test_a_server_that_is_killed_costs_only_its_regions(hbase, traffic):
    meta = hbase.operator.regions("hbase:meta")[""]
    port = next(port for port in hbase.servers if port != meta and traffic.parts_on(port))
    its = traffic.parts_on(port)
    others, row = "".join(sorted(set(PARTS) - set(its))), still(its[0])[0]
    connect(hbase.gateway).table(traffic.name).put(row, {b"f:v": b"only in the log"})
    hbase.kill_server(port)
    for watched in traffic.watched:
        await_feed(watched.proxy, 0)
        time.sleep(0.3)
        assert watched.fetches(others) == ""
    waiting = [background(connect(w.proxy).table(traffic.name).row, row) for w in traffic.watched]
    time.sleep(0.5)
    assert not any(read.done() for read in waiting)
    hbase.expire(port)
    assert [read.result(120) for read in waiting] == [{b"f:v": b"only in the log"}] * 2
    hbase.await_regions(traffic.name, len(PARTS))
    assert traffic.lost() == [its, its]
    hbase.add_server()


def test_only_the_regions_of_a_server_without_the_jar_bypass(hbase, traffic):
    bare = {key: "" for key in hbase.properties if key.startswith("hbase.coprocessor")}
    home, port = elsewhere(traffic, "c"), hbase.add_server(bare)
    traffic.operate("move", "c", port)
    for _ in range(2):
        assert traffic.lost(silent=1) == ["c", "c"]
    for watched in traffic.watched:
        arguments = "--upstream", hbase.gateway.address, "--admin", watched.proxy.admin
        said = palpatine("doctor", *arguments, "--wait", 0, status=1)
        assert f"no word from region server localhost,{port}," in said
    connect(hbase.gateway).table(traffic.name).put(row := still("c")[0], {b"f:v": b"unheard"})
    traffic.operate("move", "c", home)
    hbase.stop_server(port)
    assert traffic.lost() == ["c", "c"]
    assert [watched.table.row(row) for watched in traffic.watched] == [{b"f:v": b"unheard"}] * 2


def test_secondary_replicas_come_and_go_at_no_cost(hbase, proxies, table):
    hbase.operator("create", table, "REGION_REPLICATION=2")
    wait_for(lambda: "*" in hbase.operator("regions", table), "the secondary replica", 60)
    proxy = proxies[0].proxy
    direct, through = (connect(each).table(table) for each in (hbase.gateway, proxy))
    for value in b"one", b"two":
        direct.put(b"r", cells := {b"f:v": value})
        hits = proxy.metric("reads_total", outcome="hit")
        wait_for(
            lambda c=cells, n=hits: (
                through.row(b"r") == c and proxy.metric("reads_total", outcome="hit") > n
            ),
            "a hit",
        )
    misses = proxy.metric("reads_total", outcome="miss")
    hbase.operator("move-replica", table)
    time.sleep(0.3)
    assert through.row(b"r") == cells
    assert proxy.metric("reads_total", outcome="miss") == misses
    connect(hbase.gateway).delete_table(table, disable=True)


def test_the_first_releases_proxy_works_with_this_jar(hbase, table, first_release):
    direct = coprocessor.settings(hbase, hbase.feeds[1])
    shared = f"redis={hbase.plain_url}", *hbase.shared[1:]
    old = {"PYTHONPATH": first_release.source}
    olds = [Watched(hbase, *feed, environment=old) for feed in (direct, shared)]
    with olds[0], olds[1], Traffic(hbase, table, olds) as traffic:
        time.sleep(2.5)  # Servers repeat their lists of regions on Redis.
        assert [old.fetches() for old in olds] == ["", ""]
        traffic.operate("move", "b", elsewhere(traffic, "b"))
        time.sleep(0.5)
        assert [old.fetches() for old in olds] == [PARTS, PARTS]
        for old in olds:
            old.warm()
            assert "feed is whole" in old.proxy.log
            assert old.proxy.metric("invalidations_total", scope="all") == 0
            assert old.proxy.metric("feed_rejected_total") == 0
    connect(hbase.gateway).delete_table(table, disable=True)


def test_the_first_releases_jar_works_with_this_proxy(hbase, traffic, first_release):
    plain = {"palpatine.feed.redis": hbase.plain_url}
    home, port = elsewhere(traffic, "c"), hbase.add_server(plain, first_release.jar)
    traffic.operate("move", "c", port)
    assert traffic.lost(silent=1) == [PARTS, PARTS]
    row, cells = still("c")[0], {b"f:v": b"reported"}
    for watched in traffic.watched:
        watched.warm()
        assert watched.table.row(row) == watched.table.row(row)
    connect(hbase.gateway).table(traffic.name).put(row, cells)
    for watched in traffic.watched:
        wait_for(lambda t=watched.table: t.row(row) == cells, "the write", 2)
    traffic.operate("move", "c", home)
    hbase.stop_server(port)
    for watched in traffic.watched:
        watched.warm()


@pytest.mark.needs("valkey-server")
def test_region_servers_follow_a_failover_from_redis_to_valkey(hbase, traffic):
    direct, shared = traffic.watched
    hbase.redis.kill_primary()
    await_feed(shared.proxy, 0)
    await_feed(shared.proxy, 1)
    shared.warm()
    assert direct.fetches() == ""
    connect(hbase.gateway).table(traffic.name).put(row := still("a")[0], cells := {b"f:v": b"new"})
    wait_for(lambda: shared.table.row(row) == cells, "the write", 2)
