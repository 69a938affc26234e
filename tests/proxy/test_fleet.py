"""Several proxies on a real Redis, with no coprocessor."""

import asyncio
import contextlib
import itertools
import os
import signal
import time
from unittest.mock import Mock

import pytest
from redis import Redis

from palpatine.config import loader
from palpatine.lab.processes import free_address, redis, wait_for
from palpatine.lab.sockets import Relay
from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import outbox, protocol
from palpatine.proxy.feed.bus import Bus
from palpatine.proxy.feed.protocol import Header
from tests.support import (
    Raw,
    await_feed,
    connect,
    delete_for_a_while,
    knows_of_the_lapse,
    outcomes,
    palpatine,
    secure_redis,
    sessions,
    settle,
)

pytestmark = pytest.mark.needs("redis-server")
OLD, NEW = {b"f:v": b"old"}, {b"f:v": b"new"}


@pytest.fixture
def server(tmp_path):
    with redis(tmp_path) as server:
        yield server


@pytest.fixture
def join(gateway, serve, server):
    def start(*settings, via=server):
        proxy = serve(gateway, f"redis=redis://{via.address}", "cache.max_age=1h", *settings)
        await_feed(proxy)
        return proxy

    return start


def cached(proxy, row=b"r1"):
    t, before = connect(proxy).table("t"), outcomes(proxy).get("hit", 0)
    wait_for(lambda: t.row(row) and outcomes(proxy).get("hit", 0) > before, "a hit")
    return t


def test_a_write_reaches_the_others_and_proxies_come_and_go_freely(join):
    steady = join()
    t, passing = cached(steady), join("workers=2")
    connect(passing).table("t").put(b"r1", NEW)
    wait_for(lambda: t.row(b"r1") == NEW, "the write")
    theirs = cached(passing, b"r2")
    t.put(b"r2", NEW)
    wait_for(lambda: theirs.row(b"r2") == NEW, "the write")
    passing.stop()
    wait_for(lambda: steady.metric("feed_proxies") == 1, "the goodbye", 5)
    assert steady.metric("feed_breaks_total") == 0


def test_a_lapsing_delete_reaches_the_others_and_those_that_join_later(join, gateway):
    writer, early = join("workers=2"), join()
    delete_for_a_while(Raw(writer))
    wait_for(lambda: early.metric("invalidations_total", scope="row"), "the delete")
    assert knows_of_the_lapse(gateway, Raw(early))
    early.stop()
    late = join()
    connect(writer).table("t").put(b"r2", NEW)
    wait_for(lambda: late.metric("invalidations_total", scope="row"), "a later message")
    assert knows_of_the_lapse(gateway, Raw(late))


def test_with_redis_down_every_call_works_and_none_is_stale(join, server):
    writer, reader = join(), join()
    t = cached(reader)
    server.kill()
    await_feed(reader, 0)
    connect(writer).table("t").put(b"r1", NEW)
    assert t.row(b"r1") == NEW
    server.start()
    assert cached(reader).row(b"r1") == NEW


def test_a_proxy_that_is_cut_off_is_missed_by_the_others(join, server):
    with Relay(server.address) as path:
        writer, reader = (
            join("feed.timeout=1s", via=path),
            join("feed.timeout=1s", "redis.peer_timeout=1s"),
        )
        t = cached(reader)
        path.flowing.clear()
        connect(writer).table("t").put(b"r1", NEW)
        wait_for(lambda: t.row(b"r1") == NEW, "the bound of feed.timeout", 1.5)
        await_feed(writer, 0)
        await_feed(reader, 1)
        cached(reader, b"r2")
        connect(writer).table("t").put(b"r2", NEW)
        path.flowing.set()
        wait_for(lambda: t.row(b"r2") == NEW, "the writer's return")


def test_a_region_server_that_dies_with_an_edit_unsent_is_missed(gateway, serve, server):
    settings = f"redis=redis://{server.address}", "feed.required=on", "feed.timeout=1h"
    proxy = serve(gateway, *settings, "cache.max_age=1h")
    stream, sequences = Redis(*server.address), {b"a": itertools.count(), b"b": itertools.count()}

    def healthy_with(*servers):
        for name in servers:
            header = Header(name, next(sequences[name]), time.monotonic(), 0.2)
            message = protocol.encode(header, [Record(Kind.ROSTER, b"", list(servers))])
            stream.xadd("palpatine:feed", {"m": message + protocol.sign(b"stream:", message)})
        return proxy.metric("feed_up")

    wait_for(lambda: healthy_with(b"a", b"b"), "the feed")
    t = cached(proxy)
    connect(gateway).table("t").put(b"r1", NEW)
    wait_for(lambda: not healthy_with(b"a") and t.row(b"r1") == NEW, "the edit to show")
    wait_for(lambda: "region server b has gone" in proxy.log, "the warning")


@pytest.mark.parametrize(
    ("table", "kind", "workers"),
    [(b"hbase:acl", Kind.ROWS, 1), (b"hbase:labels", Kind.UNSETTLED_ROWS, 2)],
)
def test_nothing_read_just_after_a_change_of_rights_is_kept(
    join, server, gateway, table, kind, workers
):
    proxy = join(f"workers={workers}")
    t = cached(proxy)
    records = [Record(kind, table, [b"t"]), Record(Kind.LEAVING, b"", [])]
    message = protocol.encode(Header(protocol.PEER, 0, time.monotonic(), -1), records)
    signed = message + protocol.sign(b"stream:", message)
    Redis(*server.address).xadd("palpatine:feed", {"m": signed})
    wait_for(lambda: t.row(b"r1") and outcomes(proxy).get("bypass"), "hits to stop")
    connect(gateway).table("t").put(b"r1", NEW)  # as a server that learns late would change
    assert t.row(b"r1") == NEW
    assert cached(proxy).row(b"r1") == NEW


def test_a_stream_that_was_trimmed_before_it_was_read_is_a_lost_feed(join, server, gateway):
    reader = join("feed.timeout=30s")
    t = cached(reader)
    os.kill(reader.popen.pid, signal.SIGSTOP)
    try:
        (writer := join()).await_model()
        connect(writer).table("t").put(b"r1", NEW)
        writer.stop()
        Redis(*server.address).xtrim("palpatine:feed", 0, approximate=False)
    finally:
        os.kill(reader.popen.pid, signal.SIGCONT)
    wait_for(lambda: t.row(b"r1") == NEW, "the trim to be noticed")
    wait_for(lambda: "was trimmed" in reader.log, "the warning")


def test_a_failover_to_a_replica_that_missed_a_write_is_a_lost_feed(join, server, tmp_path):
    (tmp_path / "replica").mkdir()
    options = "--replicaof", *server.address
    Redis(*server.address).config_set("repl-diskless-sync-delay", 0)
    with redis(tmp_path / "replica", *options) as replica, Relay(server.address) as path:
        writer, reader, promoted = (
            join(),
            join("feed.timeout=30s", via=path),
            Redis(*replica.address),
        )
        t = cached(reader)
        wait_for(lambda: promoted.exists("palpatine:feed"), "the replica")
        promoted.replicaof("NO", "ONE")
        path.flowing.clear()
        connect(writer).table("t").put(b"r1", NEW)
        path.target = replica.address
        path.cut()
        path.flowing.set()
        wait_for(lambda: t.row(b"r1") == NEW, "the failover to be noticed")


def test_a_new_proxy_prefetches_from_its_first_request(join, server):
    first, keys = join("mining.interval=100ms"), [key.encode() for key in sessions(30, paths=6)]
    t = connect(first).table("t")
    for key in keys:
        t.row(key)
    first.await_model()
    first.stop()
    t = connect(second := join()).table("t")
    t.row(keys[0])
    settle(second)
    t.row(keys[1])
    assert outcomes(second) == {"miss": 1, "prefetch_hit": 1}


def test_passwords_and_tls_work_and_are_never_printed(gateway, serve, tmp_path, monkeypatch):
    options, (trust, _) = secure_redis(tmp_path, address := free_address())
    monkeypatch.setenv("URL", f"rediss://:p%40ss@{address}")
    with redis(tmp_path, *options, address=address):
        await_feed(good := serve(gateway, "redis.url=env:URL", trust))
        doubtful = serve(gateway, "redis.url=env:URL")
        wrong = serve(gateway, f"redis=rediss://:wr0ng@{address}", trust)
    assert "certificate" in doubtful.log
    assert "password" in wrong.log
    assert connect(wrong).table("t").row(b"r1") == OLD
    (config := tmp_path / "c.yaml").write_text("redis: env:URL")
    shown = palpatine("check-config", config)
    shown += palpatine("check-config", config, "--set", "redis=redis://:p%40ss@h:x", status=1)
    assert not any(word in shown + good.log + wrong.log for word in ("p%40ss", "p@ss", "wr0ng"))


def test_it_stops_though_the_redis_client_loses_a_cancellation(server, monkeypatch):
    async def follow(bus):
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def run():
        bus = Bus(loader.load(None, [f"redis=redis://{server.address}"]), Mock(secret=b""))
        await asyncio.sleep(0.1)
        return await asyncio.wait([asyncio.create_task(bus.stop())], timeout=10)

    monkeypatch.setattr(Bus, "_follow", follow)
    assert not asyncio.run(run())[1]


def test_a_full_outbox_gives_way_to_tables(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_BYTES", 200)
    box, rows = outbox.Outbox(), Record(Kind.ROWS, b"t", [b"r"])
    for _ in range(3):
        box.add(rows)
    assert (box.take(), box.take()) == ([rows, Record(Kind.TABLE, b"t", [])], [])
