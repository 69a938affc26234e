"""The proxy's side of a direct feed, against a scripted region server that forces each step."""

import os
import queue
import signal
import socket
import threading
import time

import pytest

from palpatine.config import loader
from palpatine.config.document import ConfigError
from palpatine.lab.processes import free_address, wait_for
from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import protocol
from palpatine.proxy.feed.protocol import APPLIED, ASK, PROBE, REPLY, SURRENDER, Header
from tests.support import await_feed, background, connect, outcomes

NAME, OLD, NEW = b"server", {b"f:v": b"old"}, {b"f:v": b"new"}
HOUR = 3_600_000


def numbered(kind, number, *rows):
    return Record(kind, b"t", [number.to_bytes(8), *rows])


class Scripted:
    """It has all of table t, which is strict. It answers each ask while `lease` is set."""

    def __init__(self, address, lease):
        self.lease, self.replies = lease, queue.Queue()
        self._socket, self._sequence = socket.create_connection(address, 30), 0
        self._turn, self._file = threading.Lock(), self._socket.makefile("rb")
        self._socket.sendall(b"PALP\1" + bytes(16))
        self._nonces = bytes(16), self._file.read(48)[:16]
        self._socket.sendall(self._key(b"server"))
        region = protocol.note(Record(Kind.SERVING, b"t", [b"\1", b"", b""]))
        self.send(Record(Kind.ROSTER, b"", [NAME]), region)
        self.listening = background(self._listen)

    def send(self, *records):
        with self._turn:
            message = protocol.encode(Header(NAME, self._sequence, time.monotonic(), 0), records)
            signed = message + protocol.sign(self._key(b"frames"), message)
            self._socket.sendall(len(signed).to_bytes(4) + signed)
            self._sequence += 1

    def await_reply(self, kind):
        while (reply := self.replies.get(timeout=15))[0] != kind:
            pass
        return reply[1]

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)

    def _key(self, purpose):
        return protocol.sign(b"secret", purpose, *self._nonces)

    def _listen(self):
        while signed := self._file.read(REPLY.size + 32):
            kind, number = REPLY.unpack(protocol.Checker(self._key(b"replies")).verified(signed))
            if kind in (ASK, PROBE) and self.lease is not None:
                self.send(numbered(Kind.GRANT, self.lease * (kind == ASK)))
            else:
                self.replies.put((kind, number))


@pytest.fixture
def start(gateway, serve):
    def start(*settings, lease=HOUR):
        feed = f"feed.address={(address := free_address())}", "feed.secret=secret"
        proxy = serve(gateway, *feed, "feed.timeout=1h", "cache.coherence=strict", *settings)
        return proxy, Scripted(address, lease)

    return start


def warm(proxy, t, row=b"r1"):
    before = outcomes(proxy).get("hit", 0)
    wait_for(lambda: t.row(row) and outcomes(proxy).get("hit", 0) > before, "a hit")


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("rows", [[b"r1"], []], ids=["row", "table"])
def test_nothing_is_kept_from_a_holds_answer_until_its_release(start, gateway, workers, rows):
    proxy, server = start(f"workers={workers}")
    warm(proxy, t := connect(proxy).table("t"))
    server.send(numbered(Kind.HOLD, 7, *rows))
    assert server.await_reply(APPLIED) == 7
    assert (t.row(b"r1"), dict(t.scan(b"r1", b"r1~"))[b"r1"]) == (OLD, OLD)
    connect(gateway).table("t").put(b"r1", NEW)
    assert (t.row(b"r1"), dict(t.scan(b"r1", b"r1~"))[b"r1"]) == (NEW, NEW)
    server.send(Record(Kind.ROWS, b"t", [b"r1"]), numbered(Kind.RELEASE, 7))
    warm(proxy, t)
    assert t.row(b"r1") == NEW


def test_a_lease_counts_from_the_asking_and_a_slow_proxy_only_probes(start):
    proxy, server = start(lease=None)
    server.await_reply(ASK)
    time.sleep(1.2)
    server.send(numbered(Kind.GRANT, 1000))
    server.await_reply(PROBE)
    t = connect(proxy).table("t")
    assert [t.row(b"r1"), t.row(b"r1"), outcomes(proxy)] == [OLD, OLD, {"bypass": 2}]
    server.lease = HOUR
    server.send(numbered(Kind.GRANT, 0))
    warm(proxy, t)
    proxy.stop()
    server.await_reply(SURRENDER)


def test_a_connection_that_ends_takes_its_lease_and_its_holds_with_it(start):
    proxy, server = start("ports." + str(other := free_address()) + "=one-time")
    warm(proxy, t := connect(proxy).table("t"))
    server.send(numbered(Kind.HOLD, 1))
    server.await_reply(APPLIED)
    server.close()
    wait_for(lambda: not proxy.metric("feed_up"), "the break")
    hits = outcomes(proxy)["hit"]
    assert [t.row(b"r1"), t.row(b"r1"), outcomes(proxy)["hit"]] == [OLD, OLD, hits]
    proxy.address = other
    warm(proxy, connect(proxy).table("t"))


def test_a_worker_that_falls_behind_or_is_replaced_learns_the_regions_again(start):
    proxy, server = start("workers=2")
    tables = [connect(proxy).table("t") for _ in range(2)]
    os.kill(pid := proxy.worker_pid(0), signal.SIGSTOP)
    for _ in range(3):  # more than the ring holds
        server.send(Record(Kind.ROWS, b"t", [bytes(30_000)] * 100))
    server.send(numbered(Kind.CONFIRM, 1))
    server.await_reply(APPLIED)
    os.kill(pid, signal.SIGCONT)
    for t in tables:
        warm(proxy, t)
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: proxy.metric("worker_restarts_total"), "the restart")
    wait_for(lambda: proxy.metric("workers_up") == 2, "the new worker", 60)
    for _ in range(2):
        warm(proxy, connect(proxy).table("t"))


def test_a_malformed_hold_ends_the_connection(start):
    proxy, server = start(lease=None)
    server.send(Record(Kind.HOLD, b"t", []))
    wait_for(server.listening.done, "the proxy to hang up")
    wait_for(lambda: "a record of strict mode is malformed" in proxy.log, "the warning")


def test_strict_needs_the_direct_feed():
    with pytest.raises(ConfigError, match=r"`strict` needs feed\.address"):
        loader.load(None, ["tables.t.coherence=strict", "redis=redis://host"])


@pytest.mark.parametrize("scanned", [True, False], ids=["a scan", "absences"])
def test_diff_bounds_the_share_of_rows_that_are_stale(start, gateway, scanned):
    proxy, server = start("cache.coherence=diff 10%", "prefetch.heuristic=off", lease=None)
    await_feed(proxy)
    t, direct = connect(proxy).table("t"), connect(gateway).table("t")
    rows = [b"r%d" % number for number in range(20, 60 if scanned else 40)]

    def stale():
        found = t.scan(b"r20", b"r6") if scanned else t.rows(rows)
        return [value for row, value in found if row in rows].count(OLD)

    def change(some):
        before = proxy.metric("invalidations_total")
        for row in some:
            direct.put(row, NEW)
        server.send(Record(Kind.ROWS, b"t", some))
        wait_for(lambda: proxy.metric("invalidations_total") > before, "the report")

    t.rows([b"r%d" % n for n in range(60, 80)] if scanned else [b"x%d" % n for n in range(200)])
    assert stale() == len(rows)
    change(rows[:2])
    assert stale() == len(rows)
    change(rows[2:])
    assert stale() <= len(rows) // 10
