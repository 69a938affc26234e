import itertools
import random
import time
from functools import partial

import pytest

from palpatine.config.settings import Settings
from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import wait_for
from palpatine.proxy.calls.scans.reading import MAX_HELD
from tests.support import Gate, Raw, background, connect, outcomes, settle

NEW = {b"f:v": b"new"}
ROWS = [b"r%d" % number for number in range(100)]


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
    gateway.intercept = partial(past_touches, gateway.intercept)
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


def keys_of(table, *bounds, **options):
    return [key for key, _ in table.scan(*bounds, **options)]


@pytest.mark.parametrize("reverse", [False, True])
def test_identical_scans_under_way_at_once_open_one_scanner(gateway, serve, reverse):
    proxy, gate = serve(gateway), Gate(gateway, "scannerGetList")
    tables = [connect(proxy).table("t") for _ in range(20)]
    scans = [background(keys_of, t, batch_size=10, reverse=reverse) for t in tables]
    gate.wait()
    wait_for(lambda: proxy.metric("scanners") == 20, "every scan to open")
    gate.open()
    assert [scan.result() for scan in scans] == [sorted(ROWS, reverse=reverse)] * 20
    assert gateway.calls["scannerOpenWithScan"] == 1


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_that_is_often_closed_early_hits_and_can_still_go_on(gateway, serve, reverse):
    t, rows = connect(proxy := serve(gateway)).table("t"), sorted(ROWS, reverse=reverse)
    for _ in range(4):
        assert keys_of(t, limit=3, reverse=reverse) == rows[:3]
        settle(proxy)
    assert gateway.calls["scannerOpenWithScan"] == 2
    client = Raw(proxy)
    scan = idl.TScan(b"", caching=1000, reversed=reverse)
    scanner = client.call("scannerOpenWithScan", b"t", scan, {})
    seen = client.call("scannerGetList", scanner, 3)
    t.put(b"r5+", NEW)
    seen += client.call("scannerGetList", scanner, 1000)
    assert [result.row for result in seen] == rows
    assert gateway.calls["scannerOpenWithScan"] == 2


def test_a_scanner_on_the_shelf_is_closed_by_a_write(gateway, serve):
    t = connect(serve(gateway)).table("t")
    for _ in range(3):
        keys_of(t, limit=2)
    t.put(b"r0+", NEW)
    wait_for(lambda: not gateway.handler.scanners, "the scanner to close")
    assert keys_of(t, limit=2) == [b"r0", b"r0+"]


def test_a_short_range_that_is_often_closed_early_is_cached_whole(gateway, serve):
    t = connect(proxy := serve(gateway)).table("t")
    for _ in range(5):
        assert keys_of(t, row_prefix=b"r2", reverse=True, limit=2) == [b"r3", b"r29"]
        settle(proxy)
    assert outcomes(proxy) == {"miss": 4, "hit": 6}
    wait_for(lambda: not gateway.handler.scanners, "the scanners to close")


@pytest.mark.parametrize("tail", [b"\0", b""])
def test_paging_is_followed_and_sees_writes(gateway, serve, tail):
    t, seen = connect(proxy := serve(gateway)).table("t"), [b""]
    while len(page := keys_of(t, seen[-1] + tail, limit=4)) > 1:
        seen += [key for key in page if key != seen[-1]]
        settle(proxy)
        if b"r8" in page[1:]:
            t.put(added := seen[-1] + b"+", NEW)
    assert {*seen[1:], *page} == {*ROWS, added}
    assert outcomes(proxy)["prefetch_hit"] >= 40
    assert proxy.metric("prefetches_wasted_total") <= 30


def test_scans_that_continue_nothing_cost_hbase_no_more_than_they_ask_for(gateway, serve):
    t, generator = connect(proxy := serve(gateway)).table("t"), random.Random(1)
    for number in range(60):
        keys_of(t, b"r%d-%d" % (generator.randrange(9), number), limit=3)
    assert proxy.metric("prefetches_issued_total") <= 6 * 3  # until it learns that none goes on


def test_a_lost_batch_is_not_read_again_at_a_later_point_in_time(gateway, serve):
    client = Raw(proxy := serve(gateway))
    scanner = client.call("scannerOpenWithScan", b"t", idl.TScan(), {})
    client.call("scannerGetList", scanner, 10)
    settle(proxy)
    connect(proxy).table("t").put(b"r5+", NEW)
    Gate(gateway, "scannerGetList", then=HangUp()).open()
    gateway.intercept = partial(past_touches, gateway.intercept)
    client.call("scannerGetList", scanner, 10)
    settle(proxy)
    assert "a reply was lost" in str(client.call("scannerGetList", scanner, 100))


def past_touches(intercept, name, arguments, perform):
    """Let fetches of no rows through."""
    touch = name == "scannerGetList" and not arguments[1]
    return perform() if touch else intercept(name, arguments, perform)


def test_open_scanners_hold_a_bounded_total_and_then_read_from_hbase(gateway, serve):
    with connect(gateway).table("t").batch() as batch:
        for number in range(80):
            batch.put(b"s%02d" % number, {b"f:v": bytes(100_000)})
    client = Raw(proxy := serve(gateway, "prefetch.heuristic=off"))
    assert len(keys_of(connect(proxy).table("t"), b"s")) == 80

    def first_row():
        scanner = client.call("scannerOpenWithScan", b"t", idl.TScan(b"s"), {})
        assert client.call("scannerGetList", scanner, 1)[0].row == b"s00"
        return scanner

    scanners, fit = [first_row() for _ in range(10)], MAX_HELD // 8_100_000
    assert outcomes(proxy)["hit"] == fit < 10
    for scanner in scanners:
        client.call("scannerClose", scanner)
    first_row()
    assert outcomes(proxy)["hit"] == fit + 1


def test_a_client_that_returns_to_a_closed_scanner_is_logged(gateway, serve):
    assert Settings().upstream.scanner_grace > 120  # a Thrift1 gateway's own timeout
    client = Raw(proxy := serve(gateway, "upstream.scanner_grace=100ms"))
    scanner = client.call("scannerOpenWithScan", b"t", idl.TScan(), {})
    client.close()
    wait_for(lambda: not proxy.metric("scanners"), "the scanner to close")
    assert isinstance(Raw(proxy).call("scannerGetList", scanner, 1), idl.IllegalArgument)
    assert "raise upstream.scanner_grace" in proxy.log


def test_gets_are_answered_from_scanned_rows_until_a_write(gateway, serve):
    t, old = connect(proxy := serve(gateway)).table("t"), {b"f:v": b"old"}
    keys_of(t, row_prefix=b"r2")
    keys_of(t, row_prefix=b"r3", sorted_columns=True)
    assert [t.row(b"r21"), t.row(b"r22", [b"f:v"]), t.row(b"r2+"), t.row(b"r31")] == [
        old,
        old,
        {},
        old,
    ]
    assert outcomes(proxy) == {"miss": 23, "hit": 3}
    t.put(b"r2+", NEW)
    assert t.row(b"r2+") == NEW


def test_scans_racing_a_writer_each_see_one_point_in_time(gateway, serve):
    """The writer stamps the rows in order, lap after lap, so one moment shows at most two."""
    proxy, rows = serve(gateway), sorted(ROWS)[:12]
    laps = dict.fromkeys(rows, 0)  # that are acknowledged

    def write():
        t = connect(proxy).table("t")
        for lap, row in itertools.product(range(1, 9), rows):
            t.put(row, {b"f:v": b"%d" % lap})
            laps[row] = lap
            time.sleep(0.03)

    def read(seed):
        t, pick = connect(proxy).table("t"), random.Random(seed).choice
        while not writer.done():
            least, reverse = dict(laps), pick([False, False, True])
            bounds = (rows[-1], b"r") if reverse else (pick(rows[:3]), rows[-1])
            options = {"batch_size": pick([2, 1000]), "limit": pick([None, 3]), "reverse": reverse}
            found = sorted(t.scan(*bounds, **options))
            seen = [int(cells[b"f:v"].replace(b"old", b"0")) for _, cells in found]
            assert seen == sorted(seen, reverse=True)
            assert seen[0] - seen[-1] <= 1
            assert all(lap >= least[row] for (row, _), lap in zip(found, seen, strict=True))

    writer = background(write)
    for reader in [writer, *(background(read, seed) for seed in range(6))]:
        reader.result()
    assert outcomes(proxy)["hit"]
    wait_for(
        lambda: connect(proxy).table("t").put(rows[5], NEW) or not gateway.handler.scanners,
        "the scanners to close",
    )
