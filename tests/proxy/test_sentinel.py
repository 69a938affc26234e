"""A failover under two proxies, with writes running. tests/hbase has one with the jar."""

import itertools
import threading
import time

import pytest

from palpatine.lab.processes import wait_for
from palpatine.lab.sentinel import Watched
from tests.support import await_feed, background, connect, outcomes

TIMEOUT = 2  # the default feed.timeout


@pytest.mark.parametrize(
    ("program", "password"),
    [
        pytest.param("redis-server", "", marks=pytest.mark.needs("redis-server")),
        pytest.param("valkey-server", "sesame", marks=pytest.mark.needs("valkey-server")),
    ],
)
def test_proxies_follow_the_new_primary(gateway, serve, tmp_path, program, password):
    stop, acknowledged = threading.Event(), []

    def write(t):
        for number in itertools.count(1):
            t.put(b"n", {b"f:v": b"%d" % number})
            acknowledged.append(time.monotonic())
            if stop.wait(0.05):
                return

    def hits():
        """Read once, and check it."""
        due = time.monotonic() - TIMEOUT
        least = sum(when < due for when in acknowledged)
        assert int(t.row(b"n").get(b"f:v", 0)) >= least
        return outcomes(reader).get("hit", 0)

    with Watched(tmp_path, program, program, password) as redis:
        writer, reader = (serve(gateway, f"redis={redis.url}", "cache.max_age=1h") for _ in "wr")
        await_feed(reader)
        t, writing = connect(reader).table("t"), background(write, connect(writer).table("t"))
        try:
            wait_for(lambda: hits() > 5, "hits")
            redis.kill_primary()
            wait_for(lambda: hits() and not reader.metric("feed_up"), "the break")
            before = hits()
            wait_for(lambda: hits() > before + 5, "hits after the failover", 90)
        finally:
            stop.set()
        writing.result()
        wait_for(lambda: int(t.row(b"n")[b"f:v"]) == len(acknowledged), "the last write", TIMEOUT)
