import os
import random
import signal

import pytest

from palpatine.lab.processes import wait_for
from tests.support import connect, outcomes, settle

ROWS = [b"r%d" % number for number in range(1, 6)]
QUICK = ("mining.interval=100ms", "prefetch.heuristic=fetch-all")


def teach(proxy):
    for _ in range(4):
        t = connect(proxy).table("t")
        for row in ROWS:
            t.row(row)
    proxy.await_model()


def replay(proxy):
    """Drop the rows from the cache, read them again, and return how many came by prefetch."""
    t, before = connect(proxy).table("t"), outcomes(proxy).get("prefetch_hit", 0)
    for row in ROWS:
        t.put(row, {b"f:v": row})
    for row in ROWS:
        assert t.row(row) == {b"f:v": row}
        settle(proxy)
    return outcomes(proxy).get("prefetch_hit", 0) - before


@pytest.mark.parametrize(
    ("heuristic", "prefetched"), [("fetch-all", 4), ("top-n", 3), ("progressive", 4), ("off", 0)]
)
def test_mined_rows_are_prefetched(gateway, serve, heuristic, prefetched):
    proxy = serve(gateway, *QUICK, f"prefetch.heuristic={heuristic}", "prefetch.top_n=3")
    teach(proxy)
    assert replay(proxy) == prefetched
    assert proxy.metric("prefetches_used_total") == prefetched


def test_the_next_row_goes_alone_and_the_rest_in_one_call(gateway, serve):
    proxy, batches = serve(gateway, *QUICK), []
    teach(proxy)
    gateway.intercept = lambda name, arguments, perform: (
        name == "getRowsWithColumns" and batches.append(arguments[1]),
        perform(),
    )[1]
    replay(proxy)
    assert sorted(batches) == [ROWS[1:2], ROWS[2:]]


def test_a_restart_keeps_what_was_learned(gateway, serve):
    proxy = serve(gateway, *QUICK, "prefetch.warm_rows=0")  # Warming would race for the same rows.
    teach(proxy)
    proxy.stop()
    proxy.start()
    assert replay(proxy.wait()) == 4


def test_a_model_that_cannot_be_read_is_left_alone(gateway, serve, tmp_path):
    (path := tmp_path / "later.model").write_bytes(b"palpatine-model 99\n")
    proxy = serve(gateway, *QUICK, f"mining.model_file={path}")
    teach(proxy)
    proxy.stop()
    assert "has format 99" in proxy.log
    assert path.read_bytes() == b"palpatine-model 99\n"


def test_a_killed_miner_is_restarted(gateway, serve):
    proxy = serve(gateway, *QUICK)
    teach(proxy)
    first = proxy.miner_pid()
    os.kill(first, signal.SIGKILL)
    assert replay(proxy) == 4
    wait_for(lambda: proxy.miner_pid() != first, "another miner")
    teach(proxy)
    assert (replay(proxy), proxy.metric("miner_restarts_total")) == (4, 1)


def test_a_stalled_miner_costs_only_its_reads(gateway, serve):
    proxy = serve(gateway, *QUICK, "mining.queue=1KB")
    t = connect(proxy).table("t")
    os.kill(stalled := proxy.miner_pid(), signal.SIGSTOP)
    try:
        for number in range(2000):
            t.row(b"k" * 1000 + b"%d" % (number if number % 100 == 0 else 0))
        wait_for(lambda: t.row(b"k") or proxy.metric("mining_dropped_reads_total"), "a drop")
    finally:
        os.kill(stalled, signal.SIGCONT)


@pytest.mark.parametrize("cell_values", [True, False])
def test_a_chain_of_keys_in_cells_is_followed(gateway, serve, cell_values):
    r, direct = random.Random(1), connect(gateway).table("t")
    chains = [
        [b"%b:%x" % (kind, r.getrandbits(60)) for kind in (b"a", b"b", b"c")] for _ in range(61)
    ]
    for chain in chains:
        for row, later in zip(chain, [*chain[1:], b""], strict=True):
            direct.put(row, {b"f:next": later})
    proxy = serve(gateway, "mining.interval=100ms", f"prefetch.cell_values={cell_values}")
    t = connect(proxy).table("t")
    for row in (row for chain in chains[1:] for row in chain):
        t.row(row)
    proxy.await_model()
    before = outcomes(proxy)
    t.row(chains[0][0])
    settle(proxy)
    assert [t.row(row)[b"f:next"] for row in chains[0][1:]] == [chains[0][2], b""]
    assert outcomes(proxy)["miss"] - before["miss"] == (1 if cell_values else 3)


def test_a_row_that_is_read_after_each_write_is_fetched_again(gateway, serve):
    proxy = serve(gateway)
    t = connect(proxy).table("t")
    for value in (b"%d" % number for number in range(40)):
        t.put(b"r1", {b"f:v": value})
        settle(proxy)
        assert t.row(b"r1") == {b"f:v": value}
    assert 1 < outcomes(proxy)["miss"] < 15


def test_reads_that_teach_nothing_leave_no_backlog(gateway, serve):
    proxy = serve(gateway, "mining.interval=100ms", "mining.once=true")
    t = connect(proxy).table("t")
    for _ in range(2):
        for row in b"r1", b"r2", b"r3":
            t.row(row)
        proxy.await_model()
    assert proxy.metric("mining_backlog_reads") == 0
