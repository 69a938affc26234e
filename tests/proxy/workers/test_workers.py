"""Connections go to the workers in turn, so two that are opened together reach both."""

import contextlib
import os
import signal
import sys
import threading
import time

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import Process, wait_for
from tests.support import (
    Gate,
    Raw,
    background,
    call_bytes,
    connect,
    delete_for_a_while,
    knows_of_the_lapse,
    on_each_worker,
    outcomes,
    palpatine,
    post,
    put,
    sessions,
    settle,
    worker_of,
)

OLD, NEW = {b"f:v": b"old"}, {b"f:v": b"new"}


def both(proxy):
    return [connect(proxy).table("t") for _ in range(2)]


def test_a_write_through_one_is_seen_at_once_through_the_other(gateway, serve):
    proxy = serve(gateway, "workers=2", "cache.size=2MB", "prefetch.heuristic=off")
    one, other = both(proxy)
    for value in ({b"f:v": b"%d" % number} for number in range(100)):
        one.put(b"r1", value)
        assert (
            other.row(b"r1") == other.row(b"r1") == dict(other.scan(b"r1", b"r10"))[b"r1"] == value
        )
    assert outcomes(proxy) == {"miss": 200, "hit": 100}
    assert one.row(b"r1")
    assert outcomes(proxy)["miss"] == 201
    assert proxy.metric("cache_capacity_bytes") == 2 * 2**20


def test_a_fill_in_flight_in_one_is_voided_by_a_write_through_the_other(gateway, serve):
    (one, other), gate = both(serve(gateway, "workers=2")), Gate(gateway, "getRowWithColumns")
    slow = background(other.row, b"r1")
    gate.wait()
    one.put(b"r1", NEW)
    gate.open()
    assert (slow.result(), other.row(b"r1")) == (OLD, NEW)


def test_a_worker_that_dies_in_a_write_keeps_the_row_out_and_is_replaced(gateway, serve):
    proxy = serve(gateway, "workers=2", "cache.write_quarantine=1s")
    (one, other), gate = both(proxy), Gate(gateway, "mutateRows", after=False)
    for _ in range(5):
        one.row(b"r2")
    assert outcomes(proxy)["hit"] == 4
    background(one.put, b"r1", NEW)
    gate.wait()
    os.kill(proxy.worker_pid(0), signal.SIGKILL)
    assert other.row(b"r1") == OLD
    wait_for(lambda: proxy.metric("worker_restarts_total") + proxy.metric("workers_up") == 3, "it")
    readers = [other, *both(proxy)]
    assert [t.row(b"r1") for t in readers] == [OLD] * 3
    gate.open()
    wait_for(lambda: connect(gateway).table("t").row(b"r1") == NEW, "the late write")
    assert [t.row(b"r1") for t in readers] == [NEW] * 3
    assert outcomes(proxy)["hit"] == 4
    wait_for(lambda: other.row(b"r1") and outcomes(proxy)["hit"] > 4, "the quarantine to end")


def test_a_lapsing_delete_reaches_every_worker_even_a_new_one_or_one_that_fell_behind(
    gateway, serve
):
    proxy = serve(gateway, "workers=3")
    clients = on_each_worker(proxy, 3, Raw)
    pids = [worker_of(proxy, client.socket) for client in clients]
    os.kill(pids[1], signal.SIGSTOP)
    try:
        delete_for_a_while(clients[0])
        for _ in range(3):  # more than the ring holds
            clients[0].call("mutateRow", b"none", bytes(3 * 2**20), put(b"f:v", b""), {})
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pids[1], signal.SIGCONT)
    os.kill(pids[0], signal.SIGKILL)
    wait_for(lambda: proxy.metric("worker_restarts_total"), "the restart")
    wait_for(lambda: proxy.metric("workers_up") == 3, "the new worker", 60)
    assert all(knows_of_the_lapse(gateway, each) for each in on_each_worker(proxy, 3, Raw))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker must see it for itself")
def test_no_write_is_acknowledged_once_the_supervisor_has_gone(gateway, serve):
    """The workers are stopped meanwhile, so each finds its replies before it could find that."""
    proxy, mutation = serve(gateway, "workers=2"), (b"t", b"r1", put(b"f:v", b"new"), {})
    gates = [Gate(gateway, name, after=False) for name in ("mutateRows", "mutateRow", "compact")]
    writes = [
        background(connect(proxy).table("t").put, b"r1", NEW),
        background(post, proxy, call_bytes("mutateRow", *mutation)),
        background(connect(proxy).compact_table, "t"),
    ]
    for gate in gates:
        gate.wait()
    workers = [os.pidfd_open(proxy.worker_pid(slot)) for slot in range(2)]
    for worker in workers:
        signal.pidfd_send_signal(worker, signal.SIGSTOP)
    for gate in gates:
        gate.open()
    wait_for(lambda: connect(gateway).table("t").row(b"r1") == NEW, "the write")
    proxy.kill()
    for worker in workers:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(worker, signal.SIGCONT)
        os.close(worker)
    assert all(write.exception(30) for write in writes)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_a_frozen_worker_gets_no_connections_and_is_replaced(gateway, serve):
    proxy = serve(gateway, "workers=2")
    os.kill(frozen := proxy.worker_pid(0), signal.SIGSTOP)
    assert [t.row(b"r1") for t in both(proxy) + both(proxy)] == [OLD] * 4
    wait_for(lambda: proxy.worker_pid(0) != frozen, "a new worker", 30)
    wait_for(lambda: proxy.metric("workers_up") == 2, "it to start", 60)
    assert "killing worker 0: it has been frozen" in proxy.log
    assert proxy.metric("worker_restarts_total") == 1


def test_purge_reload_ddl_and_drain_reach_every_worker(gateway, serve, tmp_path):
    (config := tmp_path / "c.yaml").write_text("workers: 2")
    proxy = serve(gateway, config=config)
    tables = both(proxy)
    assert [t.row(b"r1") for t in tables] == [OLD] * 2
    connect(gateway).table("t").put(b"r1", NEW)
    palpatine("purge", "t", "r1", "--admin", proxy.admin)
    assert [t.row(b"r1") for t in tables] == [NEW] * 2
    connect(proxy).disable_table("t")
    for t in tables:
        with pytest.raises(idl.IOError):
            t.row(b"r1")
    connect(proxy).enable_table("t")
    config.write_text("workers: 2\ncache: {size: 8MB}")
    wait_for(lambda: proxy.metric("cache_capacity_bytes") == 8 * 2**20, "the reload")
    gate = Gate(gateway, "getRowWithColumns")
    slow = background(tables[1].row, b"r2")
    gate.wait()
    proxy.popen.terminate()
    time.sleep(0.3)
    gate.open()
    assert (slow.result(), proxy.popen.wait(20)) == (OLD, 0)


def test_one_miner_teaches_every_worker_and_scanners_cross_between_them(gateway, serve):
    proxy, keys = serve(gateway, "workers=2", "mining.interval=100ms"), sessions(30, paths=6)
    one, other = both(proxy)
    for key in keys:
        one.row(key.encode())
    proxy.await_model()
    time.sleep(0.2)
    before = outcomes(proxy).get("prefetch_hit", 0)
    other.row(keys[0].encode())
    settle(proxy)
    other.row(keys[1].encode())
    assert outcomes(proxy)["prefetch_hit"] == before + 1
    first, second = Raw(proxy), Raw(proxy, compact=True)
    scanner = first.call("scannerOpenWithScan", b"t", idl.TScan(b"r5"), {})
    assert [c.call("scannerGetList", scanner, 1)[0].row for c in (second, first)] == [b"r5", b"r50"]
    assert second.call("scannerClose", scanner) is None
    assert isinstance(second.call("scannerGetList", scanner, 1), idl.IllegalArgument)


@pytest.mark.skipif(sys.platform != "linux", reason="--takeover needs Linux")
@pytest.mark.parametrize("workers", [(1, 2), (2, 1)])
def test_a_new_release_takes_over_with_no_refusal_and_no_stale_read(gateway, serve, workers):
    old, stop = serve(gateway, f"workers={workers[0]}"), threading.Event()

    def hammer():
        count = 0
        while not stop.is_set():
            count += 1
            writer, reader = both(old)
            reader.row(b"r1")
            writer.put(b"r1", value := {b"f:v": b"%d" % count})
            assert reader.row(b"r1") == value
        return count

    clients = background(hammer)
    command = [*old.command, "--takeover", "--set", f"workers={workers[1]}"]
    new = Process(command, old.address, old.log_path.with_name("new.log"), shares_port=True)
    try:
        assert old.popen.wait(30) == 0
        wait_for(lambda: "the old proxy has gone" in new.log, "the new one to cache")
        stop.set()
        assert clients.result() > 20
        t, before = connect(old).table("t"), outcomes(old).get("hit", 0)
        assert [t.row(b"r2"), t.row(b"r2"), outcomes(old)["hit"] - before] == [OLD, OLD, 1]
    finally:
        stop.set()
        new.stop()
    assert "Traceback" not in new.log
