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

from palpatine.proxy.core.metrics import OUTCOMES

from ..hbase import coprocessor
from ..hbase.cluster import Cluster
from ..processes import Process, Proxy, free_address
from ..sockets import Relay
from .clients import OUTSIDE, Clients
from .history import violations

_CLIENTS = 8
FEED_TIMEOUT = 1
_SETTINGS = (
    f"feed.timeout={FEED_TIMEOUT}",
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
    workers: int = 1


@dataclass
class Verdict:
    operations: int
    failed_calls: int
    faults: Counter[str]
    reads: dict[str, int]
    violations: list[str] = field(default_factory=list)


class Run:
    """One proxy on the direct feed.

    `steady` is a Thrift1 gateway that is left alone. A second one is started, to be killed.
    """

    def __init__(self, cluster: Cluster, steady: Process, folder: Path, plan: Plan) -> None:
        self.cluster, self.folder = cluster, folder
        self.proxies: list[Proxy] = []
        self.random = random.Random(plan.seed)
        self._steady, self._plan = steady, plan
        self._table = f"chaos_{time.time_ns()}"
        self._faults: dict[str, Callable[[], None]] = {
            "connections cut": self._cut,
            "miner killed": self._kill_miner,
            **({"worker killed": self._kill_worker} if plan.workers > 1 else {}),
        }
        self.clients = Clients(self._table, plan.operations)

    def perform(self) -> Verdict:
        with contextlib.ExitStack() as stack:
            direct = stack.enter_context(
                contextlib.closing(happybase.Connection(*self._steady.address))
            )
            direct.create_table(self._table, {"f": {"max_versions": 1}})
            self._victim = stack.enter_context(self.cluster.start_gateway(1))
            self._relays = [
                stack.enter_context(Relay(g.address)) for g in (self._victim, self._steady)
            ]
            for relay in self._relays:  # Some replies dawdle, so that writes overtake them.
                relay.reply_delay = lambda: 0.02 * (self.random.random() < 0.02)
            self._faults |= self.deploy(stack) | {"gateway restarted": self._restart_gateway}
            faults = self._drive()
            totals = [proxy.metrics() for proxy in self.proxies]
        reads = {
            name: int(sum(t("reads_total", outcome=name) for t in totals)) for name in OUTCOMES
        }
        self.clients.read_back(self._steady.address)
        history = self.clients.history
        found = violations(history, lambda row: FEED_TIMEOUT * row.endswith(OUTSIDE))
        found += ["a proxy logged a traceback" for p in self.proxies if "Traceback" in p.log]
        return Verdict(len(history), self.clients.failures, faults, reads, found)

    def deploy(self, stack: contextlib.ExitStack) -> dict[str, Callable[[], None]]:
        """Start the proxies, and return the faults that can befall their feed."""
        feed = stack.enter_context(Relay(free_address(), self.cluster.feeds[0]))
        self.start_proxy(stack, *coprocessor.settings(self.cluster, feed.target))
        return {"feed cut": feed.cut, "feed stalled": lambda: stall(feed)}

    def start_proxy(self, stack: contextlib.ExitStack, *feed: str) -> None:
        upstream = ",".join(str(relay.address) for relay in self._relays)
        module = "palpatine.cli" if self._plan.tokens else "palpatine.lab.chaos.tokenless"
        settings = *_SETTINGS, *feed, f"workers={self._plan.workers}"
        self.proxies.append(
            stack.enter_context(Proxy(self.folder, upstream, *settings, module=module))
        )

    def _drive(self) -> Counter[str]:
        done: Counter[str] = Counter()
        with ThreadPoolExecutor(_CLIENTS + 1) as threads:
            running = [threads.submit(self.clients.write_behind, self._steady.address)]
            for number in range(_CLIENTS):
                home = number % len(self.proxies)
                seed, address = self._plan.seed * 100 + number, self.proxies[home].address
                running.append(threads.submit(self.clients.run, address, seed, str(home)))
            try:
                for name in itertools.cycle(self._faults):
                    time.sleep(self.random.uniform(0, 2 * self._plan.pause))
                    if self.clients.done or any(client.done() for client in running):
                        break
                    self._faults[name]()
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
        if (proxy := self.random.choice(self.proxies)).metric("miner_up"):
            os.kill(proxy.miner_pid(), signal.SIGKILL)

    def _kill_worker(self) -> None:
        if (proxy := self.random.choice(self.proxies)).metric("workers_up") == self._plan.workers:
            os.kill(proxy.worker_pid(self.random.randrange(self._plan.workers)), signal.SIGKILL)

    def _restart_gateway(self) -> None:
        self._victim.kill()
        self._victim.start()
        self._victim.wait()


def stall(relay: Relay) -> None:
    relay.flowing.clear()
    time.sleep(2.5 * FEED_TIMEOUT)
    relay.flowing.set()
