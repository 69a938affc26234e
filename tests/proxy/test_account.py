"""What speculation may cost. Bytes are counted at the gateway, beside those that clients got."""

import random
import time

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import wait_for
from palpatine.proxy.core.account import MAX_ROW, Allowance, SpeculationAccount
from palpatine.proxy.learning import hot_keys
from tests.support import Gate, connect, outcomes, settle

MB = 2**20


def accounts(count, budget=0.35):
    allowance = Allowance()
    allowance.budget = budget
    return allowance, *(SpeculationAccount(allowance, [0] * 21) for _ in range(count))


def waste(account, size, chance=0.99):
    """Fetch a row that nobody reads, if the account allows it. Return its bytes."""
    if account.objection(chance, 1, 1, size, True, 0):
        return 0
    account.spend(1)
    account.received(size)
    return size


def miss(account, size):
    account.received(size)
    account.delivered(size)
    account.needed(1)
    return size


@pytest.mark.parametrize("seed", range(5))
def test_waste_is_held_to_the_budget_in_bytes_and_rows_whatever_the_sizes_and_tables(seed):
    dice, (_, *tables) = random.Random(seed), accounts(50)
    asked, wasted = [], []
    for _ in range(100_000):
        table = dice.choice(tables)
        asked.append(miss(table, 10 ** dice.randrange(1, 5)))
        wasted += filter(None, (waste(table, 10 ** dice.randrange(1, 7)) for _ in range(2)))
    assert 0.2 * sum(asked) < sum(wasted) <= 0.35 * sum(asked) + 3 * MB
    assert len(wasted) <= 0.35 * len(asked) + 1000 * len(tables)


def test_a_table_cannot_spend_what_another_has_earned_and_its_debt_goes_with_it():
    _, good, bad = accounts(2)
    good.delivered(100 * MB)
    assert sum(waste(bad, MB) for _ in range(100)) == 3 * MB
    assert good.funds() == 2 * MB
    bad.close()
    assert good.funds() == 5 * MB


def test_as_rows_run_low_the_unlikely_go_first():
    _, account = accounts(1)
    assert 500 < sum(waste(account, 1, 0.3) for _ in range(2000)) < 700
    assert waste(account, 1, 0.9)
    assert not account.spare(0)


def test_time_has_a_price_while_reads_queue_or_the_proxy_is_busy():
    allowance, account = accounts(1)

    def prices(seconds, demand, cpu, merged=1):
        for _ in range(300):
            account.latency.observe(seconds, merged, demand, 1)
            allowance.tick(cpu)
        return [round(account.price(0, alone, 1), 2) for alone in (False, True)]

    assert prices(0.001, 2, 0.1) == [0, 0]
    assert prices(0.001, 30, 0.1) == [0, 0]  # Many reads, but none waits for another.
    assert prices(0.003, 30, 0.1) == [0.45, 0.85]
    assert prices(0.003, 30, 0.1, merged=4) == [0.77, 0.85]
    assert prices(0.003, 2, 0.1) == [0, 0]
    assert prices(0.001, 2, 0.9) == [0.45, 0.85]
    assert account.price(100_000, False, 1) > 0.7


def test_only_sure_predictions_go_out_while_hbase_is_slow_and_none_after_a_failure():
    _, account = accounts(1)
    for now, seconds in enumerate([0.001] * 50 + [0.2] * 20):
        account.latency.observe(seconds, 1, 1, now / 100)
    assert (waste(account, 1, 0.5), waste(account, 1, 0.99), account.spare(0)) == (0, 1, 0)
    for _ in range(200):
        account.latency.observe(0.001, 1, 1, 1)
    assert waste(account, 1, 0.5)
    account.failed(0)
    assert not waste(account, 1, 0.99)


def test_a_busy_proxy_only_samples_a_table_on_which_nothing_pays():
    allowance, account = accounts(1)
    assert all(account.predicts(0) for _ in range(20_000))
    for _ in range(10):
        allowance.tick(1)
    assert sum(account.predicts(0) for _ in range(16_384)) == 16_384 / 8
    account.used(1)
    assert all(account.predicts(0) for _ in range(100))


def load(gateway, rows):
    with connect(gateway).table("t").batch(batch_size=20) as batch:
        for row, cells in rows:
            batch.put(row, cells)


def metered(gateway, delay=0):
    """Return a list that gains the bytes of the cells in each of the gateway's replies."""
    sent = []

    def intercept(name, arguments, perform):
        time.sleep(delay)
        result = perform()
        if name.startswith(("getRow", "scannerGet")):
            sent.append(sum(len(cell.value) for row in result for cell in row.columns.values()))
        return result

    gateway.intercept = intercept
    return sent


def test_a_tiny_column_is_not_fetched_with_a_large_one(gateway, serve):
    keys = [b"%x" % random.getrandbits(60) for _ in range(90)]
    load(gateway, [(key, {b"f:meta": bytes(8), b"f:blob": bytes(200_000)}) for key in keys])
    t, sent = connect(serve(gateway, "mining.interval=0")).table("t"), metered(gateway, 0.005)
    for key in keys[:60]:
        t.row(key, [b"f:meta"]), t.row(key, [b"f:blob"])
    assert sum(sent) == 60 * 200_008  # Nor the large one with the tiny, since it cannot be cut.
    sent.clear()
    t.rows(keys[60:75], [b"f:meta"])
    for key in keys[75:]:
        t.row(key, [b"f:meta"])
    assert sum(sent) == 30 * 8


@pytest.mark.parametrize("fault", ["huge", "error", "stall"])
def test_a_widened_fetch_that_goes_wrong_is_followed_by_the_clients_own(gateway, serve, fault):
    keys = [b"%x" % random.getrandbits(60) for _ in range(80)]
    load(gateway, [(key, {b"f:a": b"a", b"f:b": b"b"}) for key in keys])
    load(gateway, [(b"last", {b"f:a": b"a", b"f:b": bytes(3 * MB * (fault == "huge"))})])
    proxy = serve(gateway, "mining.interval=0", "limits.message=2MB")
    t = connect(proxy).table("t")
    for key in keys:
        t.row(key, [b"f:a"]), t.row(key, [b"f:b"])
    assert proxy.metric("speculation_rows_total", table="t", kind="columns") > 20
    gate = Gate(gateway, "getRowsWithColumns", then=idl.IOError("no") if fault == "error" else None)
    if fault != "stall":
        gate.open()
    assert t.row(b"last", [b"f:a"]) == {b"f:a": b"a"}
    assert gate.reached.is_set()
    gate.open()


def test_rows_that_cannot_be_kept_are_not_prefetched(gateway, serve):
    keys = [b"k%03d" % number for number in range(60)]
    load(gateway, [(key, {b"f:v": bytes(3000)}) for key in keys])
    proxy = serve(gateway, "mining.interval=100ms", "cache.max_row=2KB")
    t, sent = connect(proxy).table("t"), metered(gateway)
    for key in keys[:40]:
        t.row(key)
    proxy.await_model()
    for key in keys[40:]:
        t.row(key)
    settle(proxy)
    assert sum(sent) == 60 * 3000
    assert proxy.metric("prefetches_withheld_total", reason="large") > 0


def test_ranges_too_long_to_serve_a_scan_are_soon_no_longer_predicted(gateway, serve):
    users = [b"user%03d:" % number for number in range(80)]
    load(gateway, [(user + b"%d" % n, {b"f:v": b"x"}) for user in users for n in range(140)])
    proxy = serve(gateway, "mining.interval=100ms")
    t = connect(proxy).table("t")
    for user in users:
        assert len(list(t.scan(row_prefix=user, limit=2))) == 2
        if user == users[30]:
            proxy.await_model()
        settle(proxy)
    assert proxy.metric("speculation_rows_total", table="t", kind="range") in range(128, 1000)
    assert proxy.metric("prefetches_withheld_total", reason="large") > 40


@pytest.mark.parametrize("size", [MAX_ROW // 2, 3 * MAX_ROW])
def test_warming_spends_only_a_few_megabytes_until_clients_pay(gateway, serve, tmp_path, size):
    keys = [b"k%d" % number for number in range(12)]
    load(gateway, [(key, {b"f:v": bytes(size)}) for key in keys])
    hot_keys.save(tmp_path / "m.keys", [hot_keys.pack(hot_keys.Keys(b"t", "b", keys))])
    sent = metered(gateway)
    proxy = serve(gateway, f"mining.model_file={tmp_path / 'm'}")
    if size > MAX_ROW:
        wait_for(lambda: "rows of t were not warmed: they are too large" in proxy.log, "the log")
        assert (proxy.metric("warmed_rows_total"), len(sent)) == (0, 1)
        return
    wait_for(lambda: proxy.metric("warmed_rows_total") >= 5, "the first rows")
    settle(proxy)
    assert sum(sent) <= 3 * MB
    t = connect(proxy).table("t")
    wait_for(lambda: t.row(keys[-1]) and proxy.metric("warmed_rows_total") == 12, "the rest")


def test_rows_read_ahead_of_their_own_scan_are_no_hits(gateway, serve):
    proxy = serve(gateway, "cache.size=100KB", "cache.scan_share=1%")
    t = connect(proxy).table("t")
    for _ in range(3):
        for _ in t.scan(batch_size=20):
            settle(proxy)
    assert outcomes(proxy) == {"miss": 300}
    assert proxy.metric("speculation_rows_total", table="t", kind="read_ahead") == 3 * 80
    assert proxy.metric("uncached_reads_total", cause="scan") > 200


def test_wide_rows_are_cut_for_one_read_and_asked_for_again_by_a_large_batch(gateway, serve):
    keys, cells = [b"w%d" % n for n in range(100)], {b"f:%d" % n: b"v" for n in range(1000)}
    load(gateway, [(key, cells) for key in keys])
    proxy = serve(gateway, "prefetch.heuristic=off")
    t = connect(proxy).table("t")
    t.rows(keys)
    assert t.rows(keys[:1], [b"f:7"]) == [(b"w0", {b"f:7": b"v"})]
    assert outcomes(proxy) == {"miss": 100, "hit": 1}
    for _ in range(2):
        assert t.rows(keys, [b"f:8"]) == [(key, {b"f:8": b"v"}) for key in keys]
    assert outcomes(proxy) == {"miss": 200, "hit": 101}


def test_a_batch_that_is_cut_in_slices_has_every_row_in_order(gateway, serve):
    keys, cells = [b"w%d" % n for n in range(500)], {b"f:%d" % n: b"v" for n in range(20)}
    load(gateway, [(key, cells) for key in keys])
    proxy = serve(gateway, "prefetch.heuristic=off")
    t = connect(proxy).table("t")
    t.rows(keys[5:])
    asked = [*keys, b"none", *keys[:9]]
    assert t.rows(asked, [b"f:7"]) == connect(gateway).table("t").rows(asked, [b"f:7"])
    assert outcomes(proxy)["hit"] == 495 + 4
