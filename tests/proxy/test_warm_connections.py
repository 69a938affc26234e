"""The promises again, on a proxy whose templates and connections are ready."""

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import wait_for
from tests.support import Gate, background, connect, outcomes

OLD, NEW = {b"f:v": b"old"}, {b"f:v": b"new"}


@pytest.fixture
def warm(gateway, serve):
    def start(*settings):
        proxy = serve(gateway, "prefetch.heuristic=off", *settings)
        one, two = connect(proxy).table("t"), connect(proxy).table("t")
        gate = Gate(gateway, "getRowWithColumns")
        held = background(one.row, b"r98")  # so that a second connection is opened
        gate.wait()
        two.row(b"r99")
        gate.open()
        held.result()
        gateway.calls.clear()
        return proxy, one, two

    return start


def test_a_slow_fill_does_not_outlive_a_write(gateway, warm):
    _, one, two = warm()
    gate, read = Gate(gateway, "getRowWithColumns"), background(one.row, b"r1")
    gate.wait()
    two.put(b"r1", NEW)
    gate.open()
    assert (read.result(), one.row(b"r1")) == (OLD, NEW)


def test_a_row_is_held_from_the_moment_that_its_write_is_sent(gateway, warm):
    _, one, two = warm()
    one.row(b"r1")
    gate, write = Gate(gateway, "mutateRows"), background(two.put, b"r1", NEW)
    gate.wait()
    assert one.row(b"r1") == NEW
    gate.open()
    write.result()


@pytest.mark.parametrize("failure", [HangUp(), idl.IOError("retries exhausted")], ids=repr)
def test_a_write_that_fails_is_not_resent_and_may_still_land(gateway, warm, failure):
    _, one, _ = warm()
    Gate(gateway, "mutateRows", after=False, then=failure).open()
    with pytest.raises(idl.IOError):
        one.put(b"r1", NEW)
    assert (one.row(b"r1"), gateway.calls["mutateRows"]) == (OLD, 1)
    connect(gateway).table("t").put(b"r1", NEW)
    assert one.row(b"r1") == NEW


@pytest.mark.parametrize(("size", "outcome"), [("1MB", "miss"), ("0", "bypass")])
def test_a_lost_read_is_sent_again_and_a_silent_one_times_out(gateway, warm, size, outcome):
    proxy, one, _ = warm(f"cache.size={size}", "upstream.timeout=1s", "upstream.pool=3")
    Gate(gateway, "getRowWithColumns", then=HangUp()).open()
    assert one.row(b"r1") == OLD
    gate = Gate(gateway, "getRowWithColumns")
    with pytest.raises(idl.IOError, match="timed out"):
        one.row(b"r2")
    gate.open()
    assert [one.row(b"none"), one.row(b"r2")] == [{}, OLD]
    assert outcomes(proxy) == {outcome: 6}


@pytest.mark.parametrize("transport", ["buffered", "framed"])
def test_a_run_of_hits_is_counted_whole_and_obeys_writes_and_reloads(
    gateway, serve, tmp_path, transport
):
    (config := tmp_path / "c.yaml").write_text("")
    proxy = serve(gateway, "prefetch.heuristic=off", config=config)
    t = connect(proxy, transport=transport).table("t")
    for written in OLD, NEW:
        t.put(b"r1", written)
        assert all((t.row(b"r1"), t.row(b"no")) == (written, {}) for _ in range(600))
    assert outcomes(proxy) == {"miss": 3, "hit": 2397}
    connect(gateway).table("t").put(b"r1", OLD)
    config.write_text("cache: {coherence: polled}")
    wait_for(lambda: proxy.metric("config_reloads_total"), "the reload")
    assert t.row(b"r1") == OLD
