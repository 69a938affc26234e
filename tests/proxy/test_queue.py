"""Waiting for a gateway: tables take turns, and misses that wait anyway share a call."""

import heapq
import random
import threading
import time

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import wait_for
from palpatine.proxy.core.caller import Caller
from palpatine.proxy.core.latency import Latency
from palpatine.proxy.upstream.exchange import CLIENT, MAX_MERGED_BYTES, MAX_MERGED_ROWS, Exchange
from palpatine.proxy.upstream.queue import MAX_ABANDONED, STALLED, FairQueue
from palpatine.proxy.wire.codec import BINARY
from palpatine.proxy.wire.message import Message
from tests.support import Gate, Raw, background, connect, put, value_of

CALL = Message.call(BINARY, b"get", {})


class Call(Exchange):
    def __init__(self, table=b"t", now=0, group=None, latency=None, read=True, size=100):
        self.load(CALL, CLIENT, read, None, table, Caller(1))
        self.queued, self.sent, self.deadline = now, now, now + 60
        self.group, self.latency, self.rows, self.size = group, latency, 1, size

    def merge(self, members):
        merged = Call(self.table, self.queued, self.group, self.latency)
        merged.members = members
        return merged


def flood(queue, table, count=200, **options):
    calls = [Call(table, **options) for _ in range(count)]
    return [call for call in calls if queue.add(call, 0)]


@pytest.mark.parametrize("size", [2, 3, 8, 64, 128])
def test_no_table_takes_every_connection(size):
    queue = FairQueue(size)
    assert size // 2 <= len(flood(queue, b"stalled")) < size
    assert queue.add(Call(b"healthy"), 0)


def test_a_dozen_stalled_tables_leave_room_for_another():
    queue = FairQueue(128)
    for number in range(12):
        flood(queue, b"%d" % number)
    assert queue.add(Call(b"healthy"), 0)


def test_tables_take_turns_however_many_calls_each_has():
    queue, order = FairQueue(1), []
    (call,) = flood(queue, b"a")
    flood(queue, b"b", 2)
    flood(queue, b"c", 2)
    for _ in range(7):
        queue.release(call, True, 0)
        order.append((call := queue.next(0)).table)
    assert b"".join(order) == b"abcabca"


def test_calls_that_nobody_waits_for_give_their_places_back_up_to_a_bound():
    queue = FairQueue(1)
    for sent in range(MAX_ABANDONED + 1):
        call = Call(now=sent)
        assert queue.add(call, sent)
        call.caller.closed = True
        queue.review(sent + 0.5)
    assert not queue.add(Call(), 10)
    for call in list(queue.in_flight):
        queue.release(call, True, 10)
    assert (queue.free, queue.next(10).table, queue.free) == (1, b"t", 0)


def test_a_waiting_write_outlasts_its_client_until_it_has_stalled():
    queue = FairQueue(1)
    for call in Call(), (read := Call()), (write := Call(read=False)):
        queue.add(call, 0)
        call.caller.closed = True
    assert [queue.turn_away(now) for now in (0, 1, STALLED + 1)] == [[], [read], [write]]


def test_a_merged_call_has_one_group_and_is_never_large():
    queue = FairQueue(1)
    (first,) = flood(queue, b"t", 1)
    for number in range(100):
        queue.add(Call(group="ab"[number % 2], size=100 if number % 2 else 50_000), 0)
    sizes = []
    for _ in range(2):
        queue.release(first, True, 0)
        members = (first := queue.next(0)).members
        sizes.append(({each.group for each in members}, len(members)))
    assert sizes == [({"a"}, MAX_MERGED_BYTES // 50_000), ({"b"}, MAX_MERGED_ROWS)]


def rate(servers, call_seconds, row_seconds, merging, clients=64, reads=40_000):
    """Reads a second of clients that never pause, from a gateway with so many servers."""
    queue, latency, dice = FairQueue(128), Latency(), random.Random(1)
    free, ending, done, now = [0.0] * servers, [], 0, 0.0

    def send(call):
        work = sum(row_seconds(dice) for _ in call.members or [call]) + call_seconds
        heapq.heapreplace(free, end := max(free[0], now) + work * dice.uniform(0.8, 1.2))
        heapq.heappush(ending, (end, dice.random(), call))

    def ask():
        if queue.add(call := Call(now=now, group="g" if merging else None, latency=latency), now):
            send(call)

    for _ in range(clients):
        ask()
    while done < reads:
        now, _, call = heapq.heappop(ending)
        queue.release(call, True, now)
        while following := queue.next(now):
            send(following)
        for _ in call.members or [call]:
            done += 1
            ask()
    return done / now


@pytest.mark.parametrize(
    ("gateway", "least"),
    [
        ((2, 150e-6, lambda dice: 50e-6), 2),
        ((2, 1200e-6, lambda dice: 100e-6), 5),
        ((1000, 0.02, lambda dice: 50e-6), 1 - 1e-9),
        ((1000, 200e-6, lambda dice: 0.01 * (dice.random() < 0.5)), 0.95),
    ],
    ids=["short of processors", "dear calls", "far away", "waiting for disks"],
)
def test_misses_are_held_back_to_be_merged_only_where_that_is_quicker(gateway, least):
    assert rate(*gateway, True) >= least * rate(*gateway, False)


@pytest.fixture
def stall(gateway):
    """Hold up the calls that a function picks, until the test ends or sets the event."""
    over = threading.Event()

    def start(picks):
        seen = []

        def intercept(name, arguments, perform):
            seen.append((name, arguments))
            if picks(name, arguments):
                over.wait(60)
            return perform()

        gateway.intercept = intercept
        return seen, over

    yield start
    over.set()


def call_and_leave(proxy, *call):
    (client := Raw(proxy)).socket.sendall(client.pack(*call))
    return client


@pytest.mark.parametrize(
    ("workers", "call"),
    [
        (2, lambda n: ("getRow", b"stuck", b"%d" % n, {})),
        (1, lambda n: ("mutateRow", b"default:stuck", b"%d" % n, put(b"f:v", b""), {})),
        (1, lambda n: ("increment", idl.TIncrement(b"stuck", b"%d" % n, b"f:v", 1))),
        (1, lambda n: ("scannerOpenWithScan", b"stuck", idl.TScan(batchSize=1), {})),
    ],
    ids=["reads", "writes", "increments", "scans"],
)
def test_a_stalled_table_is_named_and_holds_up_no_other(gateway, serve, stall, call, workers):
    proxy = serve(gateway, "upstream.pool=8", f"workers={workers}")
    stall(lambda name, arguments: "stuck" in repr(arguments))
    clients = [call_and_leave(proxy, *call(number)) for number in range(40)]
    metric = 'palpatine_stalled_calls{table="stuck"} 40.0'
    wait_for(lambda: metric in proxy.get("/metrics"), "the metric", 30)
    t = connect(proxy).table("t")
    t.put(b"r1", {b"f:v": b"new"})
    assert t.row(b"r1") == {b"f:v": b"new"}
    assert "table stuck is stalled" in proxy.log
    assert "Table stuck is stalled" in proxy.get("/status")
    assert len(clients) == 40


def test_clients_that_left_a_stalled_region_do_not_hold_up_the_rest_of_its_table(
    gateway, serve, stall
):
    proxy = serve(gateway, "upstream.pool=4")
    seen, _ = stall(lambda name, arguments: name == "mutateRow")
    for number in range(10):
        client = call_and_leave(proxy, "mutateRow", b"t", b"z%d" % number, put(b"f:v", b""), {})
        wait_for(lambda n=number: gateway.calls["mutateRow"] > n, "the put")
        client.close()
    assert connect(proxy).table("t").row(b"r1") == {b"f:v": b"old"}
    assert [name for name, _ in seen].count("mutateRow") == 10


def test_a_waiting_read_whose_client_has_gone_is_dropped_unless_another_wants_it(gateway, serve):
    proxy = serve(gateway, "upstream.pool=1", "prefetch.heuristic=off")
    gate = Gate(gateway, "compact", after=False)
    holder = background(connect(proxy).compact_table, "other")
    gate.wait()
    leavers = [call_and_leave(proxy, "getRow", b"t", row, {}) for row in (b"r1", b"r2")]
    time.sleep(0.3)
    joiner = call_and_leave(proxy, "getRow", b"t", b"r2", {})
    for client in leavers:
        client.close()
    wait_for(lambda: proxy.metric("upstream_errors_total", cause="dropped") == 2, "both drops")
    gate.open()
    holder.exception()
    assert value_of(joiner.reply()[1]) == b"old"
    assert sum(count for name, count in gateway.calls.items() if name.startswith("getRow")) == 1


def together(gateway, proxy, calls):
    """Have the calls wait for the pool's one connection, and return their clients."""
    t = connect(proxy).table("t")
    t.row(b"r0"), t.row(b"r0", [b"f:x"])  # The proxy learns how large the rows are.
    gate = Gate(gateway, "getTableNames")
    holder = background(connect(proxy).tables)
    gate.wait()
    clients = [call_and_leave(proxy, *call) for call in calls]
    wait_for(lambda: proxy.metric("connections") >= len(calls), "the clients")
    time.sleep(0.3)
    gateway.calls.clear()
    gate.open()
    holder.result()
    return clients


def test_waiting_misses_share_a_call_and_get_the_gateways_own_replies(gateway, serve):
    proxy = serve(gateway, "upstream.pool=1", "prefetch.heuristic=off")
    calls = [("getRow", b"t", row, {}) for row in (b"r1", b"none", b"r2", b"r2")]
    calls += [("getRows", b"t", [b"r4", b"gone", b"r3", b"r4", b"r0"], {})]
    clients = together(gateway, proxy, calls)
    replies = [client.reply()[1] for client in clients]
    assert (gateway.calls["getRowsWithColumns"], gateway.calls["getRow"]) == (1, 0)
    assert proxy.metric("merged_reads_total") == 4
    assert replies == [Raw(gateway).call(*call) for call in calls]


def test_a_row_that_fails_a_merged_call_fails_only_its_own_client(gateway, serve):
    def intercept(name, arguments, perform):
        if "r13" in repr(arguments):
            raise idl.IOError("its region is corrupt")
        return perform()

    proxy, gateway.intercept = serve(gateway, "upstream.pool=1"), intercept
    calls = [("getRow", b"t", b"r%d" % number, {}) for number in range(11, 16)]
    replies = [client.reply()[1] for client in together(gateway, proxy, calls)]
    assert proxy.metric("merged_reads_total") == 5
    assert "its region is corrupt" in str(replies.pop(2))
    assert [reply[0].row for reply in replies] == [b"r11", b"r12", b"r14", b"r15"]


def test_a_row_that_stalls_a_merged_call_holds_up_only_its_own_client(gateway, serve, stall):
    proxy = serve(gateway, "upstream.pool=1", "prefetch.heuristic=off")
    _, over = stall(lambda name, arguments: "r15" in repr(arguments))
    calls = [("getRow", b"t", b"r%d" % number, {}) for number in range(11, 16)]
    *neighbours, slow = together(gateway, proxy, calls)
    assert [value_of(client.reply()[1]) for client in neighbours] == [b"old"] * 4
    assert proxy.metric("merged_reads_total") == 5
    over.set()
    assert value_of(slow.reply()[1]) == b"old"


def test_a_merged_read_sees_a_write_that_was_acknowledged_before_it(gateway, serve):
    proxy = serve(gateway, "upstream.pool=1", "prefetch.heuristic=off")
    calls = [("getRow", b"t", b"r1", {}), ("getRow", b"t", b"r2", {})]
    calls += [("mutateRow", b"t", b"r1", put(b"f:v", b"new"), {})]
    for client in together(gateway, proxy, calls):
        client.reply()
    assert value_of(Raw(proxy).call("getRow", b"t", b"r1", {})) == b"new"
