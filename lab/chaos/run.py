"""One chaos run: the rig, the faults, and the verdict."""

import contextlib
import itertools
import os
import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import happybase

from ..hbase import coprocessor
from ..hbase.cluster import Cluster
from ..processes import Process, Proxy, free_address
from ..sockets import Relay
from .clients import OUTSIDE, Clients
from .history import violations

_CLIENTS = 8
_FEED_TIMEOUT = 1
_SETTINGS = (
    f"feed.timeout={_FEED_TIMEOUT}",
    "cache.size=64KB",
    "cache.prefetch_share=30%",
    "cache.write_quarantine=3s",
    "mining.interval=200ms",
    "mining.window=5000",
    "upstream.health_interval=200ms",
)


@dataclass
class Plan:
    operations: int
    seed: int = 1
    tokens: bool = True
    pause: float = 2  # mean seconds between faults


@dataclass
class Verdict:
    operations: int
    failed_calls: int
    faults: Counter[str]
    reads: dict[str, int]
    violations: list[str] = field(default_factory=list)


class Run:
    """`steady` is a Thrift1 gateway that is left alone. A second one is started, to be killed."""

    def __init__(self, cluster: Cluster, steady: Process, folder: Path, plan: Plan) -> None:
        self._cluster, self._steady, self._folder, self._plan = cluster, steady, folder, plan
        self._random = random.Random(plan.seed)
        self._table = f"chaos_{time.time_ns()}"
        self.clients = Clients(self._table, plan.operations)

    def perform(self) -> Verdict:
        with contextlib.ExitStack() as stack:
            direct = stack.enter_context(
                contextlib.closing(happybase.Connection(*self._steady.address))
            )
            direct.create_table(self._table, {"f": {"max_versions": 1}})
            self._victim = stack.enter_context(self._cluster.start_gateway(1))
            self._relays = [
                stack.enter_context(Relay(g.address)) for g in (self._victim, self._steady)
            ]
            for relay in self._relays:  # Some replies dawdle, so that writes overtake them.
                relay.reply_delay = lambda: 0.02 * (self._random.random() < 0.02)
            self._feed = stack.enter_context(Relay(free_address(), self._cluster.feeds[0]))
            self._proxy = stack.enter_context(self._start_proxy())
            faults = self._drive()
            total = self._proxy.metrics()
        outcomes = ("hit", "prefetch_hit", "joined", "miss", "bypass")
        reads = {name: int(total("reads_total", outcome=name)) for name in outcomes}
        self.clients.read_back(self._steady.address)
        history = self.clients.history
        found = violations(history, lambda row: _FEED_TIMEOUT * row.endswith(OUTSIDE))
        found += ["the proxy logged a traceback"] * ("Traceback" in self._proxy.log)
        return Verdict(len(history), self.clients.failures, faults, reads, found)

    def _start_proxy(self) -> Proxy:
        upstream = ",".join(str(relay.address) for relay in self._relays)
        module = "palpatine.cli" if self._plan.tokens else "palpatine.lab.chaos.tokenless"
        feed = coprocessor.settings(self._cluster, self._feed.target)
        return Proxy(self._folder, upstream, *_SETTINGS, *feed, module=module)

    def _drive(self) -> Counter[str]:
        faults: dict[str, Callable[[], None]] = {
            "connections cut": self._cut,
            "miner killed": self._kill_miner,
            "feed cut": self._feed.cut,
            "feed stalled": lambda: _stall(self._feed),
            "gateway restarted": self._restart_gateway,
        }
        done: Counter[str] = Counter()
        with ThreadPoolExecutor(_CLIENTS + 1) as threads:
            seeds = range(self._plan.seed * 100, self._plan.seed * 100 + _CLIENTS)
            running = [threads.submit(self.clients.run, self._proxy.address, s) for s in seeds]
            running.append(threads.submit(self.clients.write_behind, self._steady.address))
            try:
                for name in itertools.cycle(faults):
                    time.sleep(self._random.uniform(0, 2 * self._plan.pause))
                    if self.clients.done or any(client.done() for client in running):
                        break
                    faults[name]()
                    done[name] += 1
            finally:
                self.clients.stop.set()
        for client in running:
            client.result()
        return done

    def _cut(self) -> None:
        for relay in self._relays:
            relay.cut()

    def _kill_miner(self) -> None:
        if self._proxy.metric("miner_up"):
            os.kill(self._proxy.miner_pid(), signal.SIGKILL)

    def _restart_gateway(self) -> None:
        self._victim.kill()
        self._victim.start()
        self._victim.wait()


def _stall(relay: Relay) -> None:
    relay.flowing.clear()
    time.sleep(2.5 * _FEED_TIMEOUT)
    relay.flowing.set()
