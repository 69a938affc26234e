"""Strict mode on a real cluster. `make strict` runs the check at length, with more faults."""

import itertools
import time

import pytest

from palpatine.lab.chaos.strict import STRICT, StrictRun
from palpatine.lab.hbase.distributed import paused
from palpatine.lab.processes import wait_for
from tests.support import await_feed, background, connect, outcomes

pytestmark = pytest.mark.needs("redis-server", "go")
LEASE, HANDLERS = 2, 30


def leased(hbase, serve, table):
    proxy = serve(hbase.gateway, *hbase.direct, f"tables.{table}.coherence=strict")
    t = connect(proxy).table(table)
    wait_for(lambda: t.row(b"r") is None or outcomes(proxy).get("hit"), "a lease", 30)
    return proxy, t


def seconds(action, *arguments):
    start = time.monotonic()
    action(*arguments)
    return time.monotonic() - start


@pytest.mark.needs("faketime")
def test_every_row_is_linearizable_against_writers_and_readers_behind_the_proxies(hbase):
    faults = "move", "split", "link cut", "link stalled", "proxy paused", "server killed"
    verdict = StrictRun(hbase, hbase.gateway, clock_rate=0.985).perform(10_000, faults, 0.7)
    assert verdict.violations == []
    assert verdict.reads["hit"] > 1000
    assert verdict.faults["bulk load"] > 0


def test_the_check_catches_the_default_mode(hbase):
    assert StrictRun(hbase, hbase.gateway, "immediate").perform(5000, (), 1).violations


def test_a_frozen_proxy_delays_writes_by_one_lease_and_leaves_hbase_its_handlers(
    hbase, serve, table
):
    hbase.operator("create", table, STRICT)
    hbase.operator("create", other := f"{table}_other")
    hbase.operator("move", other, "r", hbase.operator.regions(table)[""])
    writers = [connect(hbase.gateway).table(table) for _ in range(HANDLERS + 10)]
    bystander = connect(hbase.gateway).table(other)
    for t in bystander, *writers:
        t.counter_inc(b"r", b"f:n")
    proxy, through = leased(hbase, serve, table)
    with paused(proxy.popen.pid):
        waits = [background(seconds, t.counter_inc, b"r", b"f:n") for t in writers]
        time.sleep(0.6)
        bystander.counter_inc(b"r", b"f:n")
        assert not any(wait.done() for wait in waits)
        assert min(wait.result(60) for wait in waits) < LEASE + 1
        assert sum(seconds(writers[0].counter_inc, b"r", b"f:n") for _ in range(10)) < LEASE
    assert through.row(b"r") == {b"f:n": (2 * len(writers) + 10).to_bytes(8)}


def test_a_proxy_that_stops_gives_its_lease_back(hbase, serve, table):
    hbase.operator("create", table, STRICT)
    direct, numbers, waits = connect(hbase.gateway).table(table), itertools.count(), []
    direct.put(b"w", {b"f:v": b""})
    stopping = background(leased(hbase, serve, table)[0].stop)
    while not stopping.done() or len(waits) < 10:
        waits.append(seconds(direct.put, b"w", {b"f:v": b"%d" % next(numbers)}))
    assert max(waits) < LEASE / 2


def test_a_table_that_hbase_does_not_know_to_be_strict_bypasses(hbase, serve, table):
    hbase.operator("create", table)
    await_feed(proxy := serve(hbase.gateway, *hbase.direct, f"tables.{table}.coherence=strict"))
    time.sleep(0.5)
    t = connect(proxy).table(table)
    assert [t.row(b"r"), t.row(b"r"), outcomes(proxy)] == [{}, {}, {"bypass": 2}]
    assert f"alter '{table}', CONFIGURATION => {{'palpatine.strict' => 'true'}}" in proxy.log
