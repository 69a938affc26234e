"""Large messages, clients that stall, and too many clients. Healthy ones are served throughout."""

import asyncio
import contextlib
import resource
import socket
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from palpatine.config.settings import Limits
from palpatine.lab.gateway.handler import SERVICE, idl
from palpatine.lab.processes import Proxy, peak_memory, wait_for
from palpatine.proxy.net import budget
from palpatine.proxy.net.link import Link
from palpatine.proxy.net.sasl import Qop
from palpatine.proxy.net.sealed import Sealed
from tests.support import Raw, background, call_bytes, connect, outcomes, pack, put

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


CELL = bytes(range(256)) * (5 * MB // 256)  # It is over the default cache.max_row.
BUFFERS, CLIENTS = 96 * MB, 40
NO_CHECKS = "upstream.health_interval=1h"  # The embedded gateway is too busy to answer them.


def take(connection, size, slow_for=0):
    """Return the checksum of a reply, which is read at 320 KB a second for the first seconds."""
    buffer, checksum, hurry_at = memoryview(bytearray(MB)), 0, time.monotonic() + slow_for
    while size:
        slow = time.monotonic() < hurry_at
        got = connection.recv_into(buffer[: min(size, 2**15 if slow else MB)])
        assert got, "it was cut off"
        checksum, size = zlib.crc32(buffer[:got], checksum), size - got
        time.sleep(0.1 * slow)
    return checksum


def ask(server, call, reply, slow_for=0):
    with socket.create_connection(server.address, 120) as connection:
        connection.sendall(call)
        return take(connection, len(reply), slow_for)


def ask_by_http(server, call, reply):
    with contextlib.closing(HTTPConnection(*server.address, timeout=120)) as connection:
        connection.request("POST", "/", call)
        return take(SimpleNamespace(recv_into=connection.getresponse().readinto), len(reply))


def reply_to(method, result):
    return pack(method, getattr(SERVICE, f"{method}_result")(result), kind=2)


def large_row(gateway, cell=CELL):
    """Store one. Return its results, a call that reads it, and the reply."""
    connect(gateway).table("t").put(b"large", {b"f:v": cell})
    results = Raw(gateway).call("getRow", b"t", b"large", {})
    return results, call_bytes("getRow", b"t", b"large", {}), reply_to("getRow", results)


def all_at_once(proxy, read, reply, clients=CLIENTS, buffers=BUFFERS):
    """Each gets the reply, and the proxy's memory grows by little more than its budget."""
    idle = status(proxy, "VmRSS")
    with ThreadPoolExecutor(clients) as threads:
        assert set(threads.map(read, range(clients))) == {zlib.crc32(reply)}
    assert proxy.metric("refusals_total") == 0
    assert proxy.metric("upstream_errors_total", cause="memory") == 0
    assert peak_memory(proxy.popen.pid) < idle + buffers + 64 * MB  # copies in progress


@pytest.mark.parametrize("way", [ask, ask_by_http])
@pytest.mark.parametrize("largest", ["4MB", "16MB"], ids=["misses", "hits"])
def test_prompt_readers_of_a_large_cell_all_wait_their_turn(gateway, serve, way, largest):
    proxy = serve(gateway, NO_CHECKS, f"limits.buffers={BUFFERS}", f"cache.max_row={largest}")
    _, call, reply = large_row(gateway)
    wait_for(
        lambda: way(proxy, call, reply) and (largest == "4MB" or "hit" in outcomes(proxy)), "it"
    )
    all_at_once(proxy, lambda _: way(proxy, call, reply), reply)


def test_a_hundred_readers_of_10_mb_fit_the_default_budget(gateway, serve):
    proxy, (_, call, reply) = serve(gateway, NO_CHECKS), large_row(gateway, 2 * CELL)
    all_at_once(proxy, lambda _: ask(proxy, call, reply), reply, 100, 512 * MB)


def test_they_wait_their_turn_for_a_gateway_in_http_mode(gateway, serve):
    proxy = serve(
        serve(gateway, NO_CHECKS, "cache.max_row=16MB", "limits.buffers=2GB"),
        f"limits.buffers={BUFFERS}",
        "upstream.transport=http",
        NO_CHECKS,
    )
    _, call, reply = large_row(gateway)
    all_at_once(proxy, lambda _: ask(proxy, call, reply), reply)


def test_scans_of_a_large_cell_wait_their_turn(gateway, serve):
    proxy = serve(gateway, NO_CHECKS, f"limits.buffers={BUFFERS}")
    reply, client = reply_to("scannerGetList", large_row(gateway)[0]), Raw(proxy)
    scan = idl.TScan(startRow=b"large", stopRow=b"largf")
    scanners = [client.call("scannerOpenWithScan", b"t", scan, {}) for _ in range(CLIENTS)]
    all_at_once(
        proxy, lambda n: ask(proxy, call_bytes("scannerGetList", scanners[n], 5), reply), reply
    )


def test_prompt_writers_of_a_large_cell_wait_their_turn(gateway, serve):
    proxy = serve(gateway, NO_CHECKS, f"limits.buffers={BUFFERS}")
    call = call_bytes("mutateRow", b"t", b"large", put(b"f:v", CELL), {})
    gateway.intercept = lambda name, _, perform: (
        time.sleep(0.3) if name == "mutateRow" else perform()
    )
    reply = pack("mutateRow", SERVICE.mutateRow_result(), kind=2)
    all_at_once(proxy, lambda _: ask(proxy, call, reply), reply)


def test_a_stalled_reader_is_shed_and_a_slow_one_is_not(gateway, serve):
    proxy = serve(gateway, "limits.buffers=48MB", "cache.max_row=16MB")
    _, call, reply = large_row(gateway, 2 * CELL)
    slow = background(ask, proxy, call, reply, 5)
    wait_for(lambda: proxy.metric("buffer_bytes") > 10 * MB, "its reply to start")
    stalled = [Raw(proxy) for _ in range(3)]
    for client in stalled:
        client.socket.sendall(call)
    wait_for(lambda: proxy.metric("buffer_bytes") > 24 * MB, "memory to be tight")
    assert ask(proxy, call, reply) == slow.result() == zlib.crc32(reply)
    assert proxy.metric("refusals_total", cause="memory") > 0


def test_a_reply_too_large_to_share_the_budget_goes_alone():
    async def assemble():
        limits = Limits.model_validate({"buffers": "8MB", "message": "8MB"})
        return await asyncio.wait_for(budget.Budget(limits).assemble([CELL, bytes(2 * MB)]), 10)

    assert asyncio.run(assemble()) == CELL + bytes(2 * MB)


def test_peers_that_are_slow_but_moving_hold_others_up_only_so_long(monkeypatch):
    async def assemble():
        shared, drops = (
            budget.Budget(Limits.model_validate({"buffers": "8MB", "message": "8MB"})),
            [],
        )
        slow = budget.Account(shared, lambda: None, lambda *why: drops.append(why))
        slow.hold(6 * MB)
        reply, start = asyncio.create_task(shared.assemble([bytes(MB)])), time.monotonic()
        while not reply.done():
            slow.hold(6 * MB)
            await asyncio.sleep(0.01)
        return time.monotonic() - start > 0.3, drops

    monkeypatch.setattr(budget, "_STARVED", 0.3)
    assert asyncio.run(asyncio.wait_for(assemble(), 10)) == (True, [])


def test_a_slow_reader_of_a_sealed_frame_is_seen_to_move():
    class Above(Link):
        moves = 0

        def wrote(self):
            self.moves += 1

    async def read_slowly(near, far):
        loop, above = asyncio.get_running_loop(), Above()
        transport, _ = await loop.create_connection(asyncio.Protocol, sock=near)
        context = SimpleNamespace(wrap=lambda data, secret: data)
        sealed = Sealed(transport, context, Qop.AUTH_CONF, budget.Budget(Limits()), int, print)
        sealed.set_protocol(above)
        above.connection_made(sealed)
        sealed.write(len(CELL).to_bytes(4) + CELL)
        while above.moves < 3:
            assert await loop.sock_recv(far, MB)
            await asyncio.sleep(0.1)
        transport.abort()

    near, far = socket.socketpair()
    with far:
        far.setblocking(False)
        asyncio.run(asyncio.wait_for(read_slowly(near, far), 20))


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
