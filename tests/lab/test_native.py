"""The benchmarks' C programs, against the embedded gateway."""

import shutil
import time

import pytest

from palpatine.lab import LabError
from palpatine.lab.bench import native
from palpatine.lab.bench.calls import Client, exchange, for_rows, key
from palpatine.lab.bench.native import Target, write_scripts
from palpatine.proxy.wire.codec import COMPACT
from tests.support import connect

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def reads(folder, table="t", client=Client()):  # noqa: B008
    return write_scripts(folder / "scripts", [(1, for_rows(client.get(table, key(0)), 3))])


@pytest.mark.parametrize("client", [Client(), Client(codec=COMPACT)], ids=["binary", "compact"])
def test_the_generator_counts_results_and_stops_at_an_exception(gateway, serve, tmp_path, client):
    proxy = serve(gateway)
    connect(proxy).table("t").put(key(1), {b"f:a": bytes(40_000)})
    load = Target(proxy.address, reads(tmp_path, "t", client)).drive(1, clients=1)
    assert 0 < load.calls <= proxy.metric("reads_total") <= load.calls + 1
    with pytest.raises(LabError, match="a reply is an error"):
        Target(proxy.address, reads(tmp_path, "absent", client)).drive(30, clients=1)


def test_the_relay_keeps_a_row_until_it_is_written(gateway, tmp_path):
    get, put = Client().get("t", key(1)), Client().put("t", key(1), b"value")
    with native.relay(tmp_path, "relay", gateway.address, 2) as (relay, counts):
        empty = exchange(relay.address, [get, get])
        assert exchange(relay.address, [put, get]) > empty
        assert list(counts) == [3, 1]


def test_the_delay_holds_each_call_back(gateway, tmp_path):
    with native.relay(tmp_path, "delay", gateway.address) as (relay, seconds):
        seconds[0], start = 0.1, time.monotonic()
        exchange(relay.address, [Client().get("t", key(1))] * 3)
        assert time.monotonic() - start >= 0.3
