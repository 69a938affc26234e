"""The real read, write and prefetch paths, against a gateway whose every move a seed decides.

Each call takes effect at one moment and is answered at another, or is lost before or after taking
effect. Each row's value only rises, so a read is right when its value lies between the row's values
at the read's start and at its end.
"""

import asyncio
import random
from collections import Counter
from types import SimpleNamespace

import pytest

from palpatine.cache.table import Table
from palpatine.config import loader
from palpatine.config.installation import is_compiled
from palpatine.lab.gateway.handler import SERVICE, idl
from palpatine.proxy.calls.router import Router
from palpatine.proxy.core.caller import Caller
from palpatine.proxy.core.metrics import OUTCOMES, Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.feed.quarantine import Quarantine
from palpatine.proxy.net import clock
from palpatine.proxy.net.tasks import spawn
from palpatine.proxy.upstream.errors import UpstreamError
from palpatine.proxy.wire.codec import LIST, UNLIMITED, finish
from palpatine.proxy.wire.framing import parse_whole
from palpatine.proxy.wire.methods import THRIFT1
from tests.support import call_bytes, pack, put, pytest_uncompiled

ROWS = [b"a", b"b", b"c", b"d"]
SETTINGS = [
    "cache.size=2500B",
    "cache.audit=10%",
    "cache.prefetch_share=50%",
    "cache.write_quarantine=100ms",
    "prefetch.heuristic=fetch-all",
    "mining.sequences=[[{table: t, row: a}, {table: t, row: b}, {table: t, row: c}]]",
]


@pytest.fixture(autouse=True)
def real_time_afterwards():
    yield
    clock.simulate(None)


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.now = 0.0
        super().__init__()
        self._selector.select = self._skip

    def _skip(self, timeout):
        assert timeout is not None, "every task waits for another"
        self.now += timeout
        return []

    def time(self):
        return self.now


def message(data):
    return finish(parse_whole(bytearray(data), UNLIMITED))


class Network:
    """Stands in for the gateways."""

    limits = UNLIMITED

    def __init__(self, generator, settings):
        self.random, self.settings = generator, settings.upstream
        self.values = dict.fromkeys(ROWS, 0)
        self.applied = Counter()

    def room(self, table):
        return 8

    def delay(self):
        return self.random.choice([0, 0.001, 0.002, 0.03]) * self.random.random()

    def send(self, exchange):
        async def carry():
            exchange.sent = asyncio.get_running_loop().time()
            try:
                exchange.end(await self.call(exchange.message, None))
            except UpstreamError as error:
                exchange.end(error)

        spawn(carry())

    async def call(self, call, trip):
        fate = self.random.random()
        if fate < 0.02:  # It lands after the proxy has given up on it.
            asyncio.get_running_loop().call_later(self.random.random() * 0.09, self.perform, call)
            raise UpstreamError("lost")
        await asyncio.sleep(self.delay())
        result = self.perform(call) if fate > 0.04 else None
        await asyncio.sleep(self.delay())
        if fate < 0.06:
            raise UpstreamError("lost")
        name = call.name.decode()
        return message(pack(name, getattr(SERVICE, f"{name}_result")(*result), kind=2))

    def perform(self, call):
        if call.name == b"getColumnDescriptors":
            return [{}]
        if call.name == b"compact":
            return []
        kind, rows = call.fields()[2]
        if call.name == b"mutateRow":
            value = int(call.fields()[3][1][1][0][3][1])
            self.applied[rows, value] += 1
            self.values[rows] = max(self.values[rows], value)
            return []
        cell = lambda row: {b"f:v": idl.TCell(b"%d" % self.values[row], 1)}  # noqa: E731
        return [[idl.TRowResult(row, cell(row)) for row in (rows[1] if kind == LIST else [rows])]]


def simulate(seed):
    random.seed(f"proxy {seed}")  # The proxy's own draws, such as which hits it audits.
    generator, loop, settings = random.Random(seed), VirtualLoop(), loader.load(None, SETTINGS)
    clock.simulate(loop.time)
    network, metrics = Network(generator, settings), Metrics()
    proxy = Router(settings, metrics, Outlet(), connect=lambda *_: network)
    proxy.adopt(THRIFT1)
    history, stale = [], []

    async def send(caller, *call):
        await asyncio.sleep(network.delay())
        before = dict(network.values)
        try:
            return before, await proxy.serve(message(call_bytes(*call)), caller)
        except UpstreamError:
            return before, None

    async def reader(caller):
        for _ in range(60):
            rows = generator.choices(ROWS, k=generator.choice([1, 1, 3]))
            call = ("getRows", b"t", rows, {}) if len(rows) > 1 else ("getRow", b"t", rows[0], {})
            before, reply = await send(
                caller, *(call if generator.random() > 0.01 else ("compact", b"t"))
            )
            if reply is None or reply.name == b"compact":
                continue
            results = reply.fields()[0][1][1]
            assert [result[1][1] for result in results] == rows
            for row, result in zip(rows, results, strict=True):
                value = int(result[2][1][2][0][1][1][1])
                history.append((row, value, loop.now))
                if not before[row] <= value <= network.values[row]:
                    stale.append(history[-1])

    async def writer(row):
        for value in range(1, 12):
            await asyncio.sleep(generator.random() * 0.08)
            if (await send(Caller(0), "mutateRow", b"t", row, put(b"f:v", b"%d" % value), {}))[1]:
                assert network.applied[row, value] == 1

    async def run():
        await asyncio.gather(*(reader(Caller(n)) for n in range(5)), *map(writer, ROWS))
        await asyncio.sleep(5)

    loop.run_until_complete(run())
    loop.close()
    table = proxy.engine.tables[b"t"].rows
    assert (table.fills, table.holds, table.blocked) == ({}, {}, 0)
    assert max(network.applied.values()) == 1
    counts = Counter(dict(zip(OUTCOMES, metrics.reads[b"t"], strict=True)))
    return SimpleNamespace(history=history, stale=stale, outcomes=counts, audits=metrics.audits)


def test_every_row_is_linearizable_under_reordered_delayed_and_lost_replies():
    runs = [simulate(seed) for seed in range(60)]
    assert [seed for seed, run in enumerate(runs) if run.stale] == []
    assert set(sum((run.outcomes for run in runs), Counter())) == set(OUTCOMES)
    assert set(sum((run.audits for run in runs), Counter())) == {"match", "inconclusive"}


def test_a_seed_decides_the_whole_run():
    assert [seed for seed in range(5) if simulate(seed) != simulate(seed)] == []


@pytest.mark.parametrize(
    "sabotage",
    [
        (Table, "void", lambda self, row: None),
        (Quarantine, "_seconds", lambda self: 0),
    ],
    ids=["no fill tokens", "no quarantine"],
)
def test_the_simulation_notices_a_missing_safeguard(monkeypatch, request, sabotage):
    if is_compiled():  # A compiled class cannot be patched.
        pytest_uncompiled(request.node.nodeid)
        return
    monkeypatch.setattr(*sabotage)
    assert any(simulate(seed).stale for seed in range(60))
