"""Clients that stall, and too many of them. A healthy client is served throughout."""

import contextlib
import resource
import socket
import threading
import time

import pytest

from palpatine.lab.processes import Proxy, peak_memory, wait_for
from tests.support import Raw, background, connect, put

MB = 2**20
OLD = {b"f:v": b"old"}


def status(proxy, field):
    with open(f"/proc/{proxy.popen.pid}/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


@pytest.fixture
def capped(gateway, serve):
    """A proxy whose address space has room for its budget, and not for what its clients send."""
    proxy = serve(gateway, "limits.buffers=48MB", "limits.message=16MB")
    table, stop = connect(proxy).table("t"), threading.Event()

    def be_healthy():
        turns = 0
        while not stop.wait(0.01):
            table.put(b"mine", cells := {b"f:v": b"%d" % turns})
            assert table.row(b"mine") == cells
            turns += 1
        return turns

    assert table.row(b"r1") == OLD
    proxy.idle_size, cap = status(proxy, "VmRSS"), status(proxy, "VmSize") + 200 * MB
    resource.prlimit(proxy.popen.pid, resource.RLIMIT_AS, (cap, cap))
    healthy = background(be_healthy)
    yield proxy
    stop.set()
    assert healthy.result() > 10


def assert_shed(proxy, clients):
    wait_for(lambda: proxy.metric("refusals_total", cause="memory") > 5, "drops", 60)
    assert "limits.buffers is 48" in proxy.log
    for client in clients:
        with contextlib.suppress(OSError):
            client.socket.shutdown(socket.SHUT_RDWR)
        client.close()
    wait_for(lambda: proxy.metric("buffer_bytes") == 0, "the buffers to empty", 60)
    assert peak_memory(proxy.popen.pid) < proxy.idle_size + 120 * MB
    wait_for(lambda: status(proxy, "VmRSS") < proxy.idle_size + 48 * MB, "memory to come back")


def test_clients_that_stall_in_a_large_put_share_one_budget(capped):
    clients = [Raw(capped) for _ in range(60)]
    part = memoryview(clients[0].pack("mutateRow", b"t", b"r", put(b"f:v", bytes(12 * MB)), {}))
    for client in clients:
        background(client.socket.sendall, part[: 8 * MB])
    assert_shed(capped, clients)


def test_clients_that_never_read_a_large_batch_share_one_budget(gateway, capped):
    rows = [b"big%d" % number for number in range(80)]
    for row in rows:
        connect(gateway).table("t").put(row, {b"f:v": bytes(100_000)})
    connect(capped).table("t").rows(rows)
    capped.idle_size += 8 * MB
    clients = [Raw(capped) for _ in range(60)]
    for client in clients:
        client.socket.sendall(client.pack("getRows", b"t", rows, {}))
    assert_shed(capped, clients)


def test_a_half_sent_call_has_a_deadline_and_an_idle_client_has_none(gateway, serve):
    proxy = serve(gateway, "limits.receive_timeout=300ms")
    idle, stalled = connect(proxy).table("t"), Raw(proxy)
    assert idle.row(b"r1") == OLD
    stalled.socket.sendall(stalled.pack("mutateRow", b"t", b"r1", put(b"f:v", b"new"), {})[:-4])
    assert "still half sent" in str(stalled.reply()[1])
    time.sleep(0.4)
    assert (idle.row(b"r1"), proxy.metric("refusals_total", cause="deadline")) == (OLD, 1)


def test_running_out_of_file_descriptors_is_logged_and_counted(gateway, tmp_path):
    class Limited(Proxy):
        def start(self):
            self.command = ["sh", "-c", 'ulimit -n 128; exec "$@"', "sh", *self.command]
            super().start()

    with Limited(tmp_path, gateway.address) as proxy:
        table = connect(proxy).table("t")
        assert table.row(b"r1") == OLD
        clients = [Raw(proxy) for _ in range(150)]
        wait_for(lambda: proxy.metric("refusals_total", cause="files") >= 22, "refusals")
        assert table.row(b"r2") == OLD
        assert "ulimit -n" in proxy.log
        for client in clients:
            client.close()
    assert "Traceback" not in proxy.log
