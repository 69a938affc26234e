import random

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import wait_for
from tests.support import Gate, Raw, background, connect, outcomes, settle

NEW = {b"f:v": b"new"}


def opened(gateway):
    """Return a list that gains the bounds of each scan that the gateway opens."""
    bounds = []

    def intercept(name, arguments, perform):
        if name == "scannerOpenWithScan":
            bounds.append((arguments[1].startRow, arguments[1].stopRow))
        return perform()

    gateway.intercept = intercept
    return bounds


def test_overlapping_scans_fetch_only_the_gaps(gateway, serve):
    proxy, direct = serve(gateway), list(connect(gateway).table("t").scan(b"r1", b"r6"))
    t, bounds = connect(proxy).table("t"), opened(gateway)
    list(t.scan(row_prefix=b"r2"))
    list(t.scan(b"r4", b"r5"))
    assert list(t.scan(b"r1", b"r6", batch_size=7)) == list(t.scan(b"r1", b"r6")) == direct
    assert [start + stop for start, stop in bounds] == [b"r2r3", b"r4r5", b"r1r2", b"r3r4", b"r5r6"]
    assert outcomes(proxy) == {"miss": 55, "hit": 77}
    wait_for(lambda: not gateway.handler.scanners, "the scanners to close")


def test_any_write_in_a_range_is_seen_even_of_a_new_row(gateway, serve):
    t, direct = connect(serve(gateway)).table("t"), connect(gateway).table("t")
    for change in (lambda: t.put(b"r20+", NEW), lambda: t.put(b"\0", NEW), lambda: t.delete(b"r5")):
        list(t.scan())
        change()
        assert list(t.scan()) == list(direct.scan())


def test_a_write_that_overtakes_a_scan_is_not_hidden_by_it(gateway, serve):
    proxy, gate = serve(gateway), Gate(gateway, "scannerGetList")
    slow = background(list, connect(proxy).table("t").scan(row_prefix=b"r2"))
    gate.wait()
    (t := connect(proxy).table("t")).put(b"r20+", NEW)
    gate.open()
    assert len(slow.result()) == 11
    assert dict(t.scan(row_prefix=b"r2"))[b"r20+"] == NEW


def test_an_open_scanner_is_read_ahead_until_scans_stop_going_on(gateway, serve):
    client = Raw(proxy := serve(gateway, "cache.max_age=1ms"))
    fetches = []
    for _ in range(12):
        before = gateway.calls["scannerGetList"]
        scanner = client.call("scannerOpenWithScan", b"t", idl.TScan(), {})
        assert len(client.call("scannerGetList", scanner, 5)) == 5
        settle(proxy)
        client.call("scannerClose", scanner)
        fetches.append(gateway.calls["scannerGetList"] - before)
    assert (fetches[0], fetches[-1]) == (2, 1)


def test_a_batch_lost_while_reading_ahead_costs_the_client_nothing(gateway, serve):
    proxy = serve(gateway)
    rows = connect(proxy).table("t").scan(batch_size=10)
    seen = [next(rows)[0]]
    settle(proxy)
    (gate := Gate(gateway, "scannerGetList", then=HangUp())).open()
    for key, _ in rows:
        seen.append(key)
        settle(proxy)
    assert gate.reached.is_set()
    assert seen == sorted(b"r%d" % number for number in range(100))


@pytest.mark.parametrize("policy", ["lru", "s3-fifo"])
def test_a_long_scan_does_not_flush_the_cache(gateway, serve, policy):
    with connect(gateway).table("t").batch() as batch:
        for number in range(3000):
            batch.put(b"s%04d" % number, {b"f:v": bytes(500)})
    proxy = serve(gateway, "cache.size=200KB", f"cache.policy={policy}")
    t, hot = connect(proxy).table("t"), [b"r%d" % number for number in range(100)]
    t.rows(hot)
    assert len(list(t.scan(b"s", batch_size=10))) == 3000
    t.rows(hot)
    assert outcomes(proxy)["hit"] == 100


def test_a_range_that_follows_a_row_is_prefetched(gateway, serve):
    proxy = serve(gateway, "mining.interval=100ms")
    t = connect(proxy).table("t")
    for number in random.Random(1).sample(range(10**6), 40):
        t.row(b"user:%d" % number)
        list(t.scan(row_prefix=b"r%d" % number))
    proxy.await_model()
    t.row(b"user:5")
    settle(proxy)
    bounds = opened(gateway)
    assert len(list(t.scan(row_prefix=b"r5"))) == outcomes(proxy)["prefetch_hit"] == 11
    assert bounds == []
