import time

import pytest

from palpatine.lab.processes import wait_for
from palpatine.proxy.learning import hot_keys
from palpatine.proxy.learning.hot_keys import Keys
from tests.support import FIXTURES, Gate, connect, outcomes, settle

OLD, NEW = {b"f:v": b"old"}, {b"f:v": b"new"}
ROWS = [b"r%d" % number for number in range(40)]


def test_a_row_in_use_is_refreshed_and_one_read_in_a_burst_is_not(gateway, serve):
    proxy, fetched = serve(gateway, "cache.max_age=3s", "mining.interval=0"), []
    gateway.intercept = lambda name, arguments, perform: (
        name == "getRowsWithColumns" and fetched.extend(arguments[1]),
        perform(),
    )[1]
    t = connect(proxy).table("t")
    assert [t.row(row) for row in (b"r1", b"r2", b"r2")] == [OLD] * 3
    connect(gateway).table("t").put(b"r1", NEW)
    wait_for(lambda: t.row(b"r1") == NEW and proxy.metric("prefetches_used_total"), "a refresh", 60)
    assert set(fetched) == {b"r1"}


def test_a_slow_refresh_does_not_outlive_a_write(gateway, serve):
    proxy = serve(gateway, "cache.max_age=2s", "mining.interval=0")
    gate, t = Gate(gateway, "getRowsWithColumns"), connect(proxy).table("t")
    wait_for(lambda: t.row(b"r1") and gate.reached.is_set(), "a refresh", 60)
    t.put(b"r1", NEW)
    gate.open()
    settle(proxy)
    assert t.row(b"r1") == NEW


def test_nothing_is_refreshed_with_prefetching_off(gateway, serve):
    t = connect(serve(gateway, "cache.max_age=1s", "prefetch.heuristic=off")).table("t")
    for _ in range(50):
        t.row(b"r1")
        time.sleep(0.04)
    assert not gateway.calls["getRowsWithColumns"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_restart_fetches_the_hottest_keys_again(gateway, serve, tmp_path, workers):
    settings = f"mining.model_file={tmp_path / 'm'}", "prefetch.warm_rows=30", f"workers={workers}"
    proxy = serve(gateway, *settings, "mining.interval=0")
    t = connect(proxy).table("t")
    t.rows(ROWS)
    t.rows(hot := ROWS[5:35])
    proxy.stop()
    assert sorted(hot_keys.load(tmp_path / "m.keys")[0].rows) == sorted(hot)
    assert (tmp_path / "m.keys").stat().st_mode & 0o077 == 0
    connect(gateway).table("t").put(b"r9", NEW)
    proxy.start()
    wait_for(lambda: proxy.wait().metric("cache_entries") == 30 * workers, "the rows", 60)
    assert dict(connect(proxy).table("t").rows(hot)) == dict.fromkeys(hot, OLD) | {b"r9": NEW}
    assert (outcomes(proxy), proxy.metric("warmed_rows_total")) == ({"hit": 30}, 30 * workers)


def test_a_list_of_format_1_opens():
    assert hot_keys.load(FIXTURES / "format-1.model.keys") == [
        Keys(b"t", "b", [b"r1", b"\xff\0"]),
        Keys(b"ns:u", "cf:a", [b"r2"]),
    ]


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"palpatine-keys 9\n", "has format 9"),
        ((FIXTURES / "format-1.model.keys").read_bytes()[:-5], "is damaged"),
    ],
    ids=["later", "cut short"],
)
def test_a_list_that_cannot_be_read_is_left_alone(gateway, serve, tmp_path, data, problem):
    (path := tmp_path / "m.keys").write_bytes(data)
    proxy = serve(gateway, f"mining.model_file={tmp_path / 'm'}")
    assert connect(proxy).table("t").row(b"r1") == OLD
    proxy.stop()
    assert (problem in proxy.log, path.read_bytes()) == (True, data)
