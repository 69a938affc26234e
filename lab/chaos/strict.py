"""`make strict`: every row of a strict table must be linearizable, against every writer."""

import contextlib
import itertools
import math
import random
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click

from palpatine.proxy.core.metrics import OUTCOMES

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import fetch_jars
from ..hbase.distributed import Distributed, paused, running
from ..processes import Process, Proxy, clock_at, free_address, wait_for
from ..sockets import Relay
from .history import violations
from .run import Verdict
from .strict_clients import LETTERS, StrictClients

STRICT = "palpatine.strict=true"
_READERS = 3
_OUTLAST = 3.0  # seconds, which is longer than a lease
_SPLITS = "c", "e", "g"


class StrictRun:
    """Two proxies, one of them with two workers, each on a feed of the cluster's."""

    def __init__(
        self,
        cluster: Distributed,
        gateway: Process,
        mode: str = "strict",
        seed: int = 1,
        clock_rate: float = 1,
    ) -> None:
        """`clock_rate` is that of the first proxy's clock, beside the servers'."""
        self._clock = clock_at(clock_rate)
        self._cluster, self._gateway, self._mode = cluster, gateway, mode
        self._random, self._seed = random.Random(seed), seed
        self._table = f"strict_{time.time_ns()}"
        self._proxies: list[Proxy] = []
        self._relays: list[Relay] = []
        self._zombies: list[int] = []  # when each was paused
        self.faults: dict[str, Callable[[], None]] = {
            "move": self._move,
            "split": lambda: self._operate("split", "b"),
            "link cut": lambda: self._random.choice(self._relays).cut(),
            "link stalled": self._stall,
            "proxy paused": self._pause_proxy,
            "merge": lambda: self._operate("merge", "a", "b"),
            "server paused": self._pause_server,
            "server killed": self._kill_server,
            "proxy killed": self._kill_proxy,
            "server paused and replaced": self._raise_zombie,
        }

    def perform(
        self, operations: int, faults: Sequence[str], pause: float, seconds: float | None = None
    ) -> Verdict:
        """Go on until there have been so many operations and each of the faults, or `seconds`."""
        self._deadline = time.monotonic() + (seconds or math.inf)
        self._operate("create", *_SPLITS, *[STRICT] * (self._mode == "strict"))
        with contextlib.ExitStack() as stack:
            for workers, feed in enumerate(self._cluster.feeds[:2], 1):
                self._relays.append(relay := stack.enter_context(Relay(free_address(), feed)))
                settings = [*coprocessor.settings(self._cluster, relay.target), "cache.max_age=1h"]
                settings += f"workers={workers}", f"tables.{self._table}.coherence={self._mode}"
                folder, clock = self._cluster.folder, self._clock if workers == 1 else None
                proxy = Proxy(folder, self._gateway.address, *settings, environment=clock)
                self._proxies.append(stack.enter_context(proxy))
            for proxy in self._proxies:
                wait_for(partial(proxy.metric, "feed_up"), "the feed", 60)
            addresses = [each.address for each in (self._gateway, *self._proxies)]
            self._clients = clients = StrictClients(self._table, addresses)
            self._reads: Counter[str] = Counter()
            done = self._drive(operations, faults, pause)
            for proxy in self._proxies:
                self._count(proxy)
        for moment in self._zombies:  # A local file system lets a replaced server write its log.
            clients.doubt(moment)
        clients.read_back()
        found = violations(clients.history, lambda row: 0)
        found += ["a proxy logged a traceback" for p in self._proxies if "Traceback" in p.log]
        done["bulk load"] = clients.loads
        return Verdict(len(clients.history), clients.failures, done, dict(self._reads), found)

    def _drive(self, operations: int, faults: Sequence[str], pause: float) -> Counter[str]:
        clients, done, seed = self._clients, Counter[str](), 100 * self._seed
        with ThreadPoolExecutor(2 + _READERS) as threads:
            running = [threads.submit(clients.write, LETTERS[n::2], seed + n) for n in range(2)]
            running += [threads.submit(clients.read, seed + 2 + n) for n in range(_READERS)]
            try:
                for name in itertools.cycle(self._random.sample(faults, len(faults)) or [""]):
                    time.sleep(self._random.uniform(0.5, 1.5) * pause)
                    enough = len(clients.history) >= operations and len(done) == len(faults)
                    if (
                        enough
                        or time.monotonic() > self._deadline
                        or any(client.done() for client in running)
                    ):
                        break
                    clients.load(self._cluster.operator)
                    if name:
                        self.faults[name]()
                        done[name] += 1
            finally:
                clients.stop.set()
        for client in running:
            client.result()
        return done

    def _count(self, proxy: Proxy) -> None:
        total = proxy.metrics()
        self._reads.update({name: int(total("reads_total", outcome=name)) for name in OUTCOMES})

    def _operate(self, action: str, *words: object) -> None:
        self._cluster.operator(action, self._table, *words)

    def _regions(self) -> dict[str, int]:
        return self._cluster.operator.regions(self._table)

    def _move(self) -> None:
        start, port = self._random.choice(list(self._regions().items()))
        others = sorted(self._cluster.servers.keys() - {port})
        self._operate("move", start or "a", self._random.choice(others))

    def _stall(self) -> None:
        """Often a region moves meanwhile, away from the server whose lease the proxy has."""
        (relay := self._random.choice(self._relays)).flowing.clear()
        if self._random.random() < 0.7:
            self._move()
        time.sleep(_OUTLAST)
        relay.flowing.set()

    def _pause_proxy(self) -> None:
        """With workers, it may be the one process that hears the feed, and serves no client."""
        proxy = self._random.choice(self._proxies)
        pids = [proxy.popen.pid] + ([proxy.worker_pid(0)] if proxy is self._proxies[1] else [])
        with paused(self._random.choice(pids)):
            time.sleep(_OUTLAST)

    def _kill_proxy(self) -> None:
        self._count(proxy := self._proxies[0])
        proxy.kill()
        proxy.start()
        proxy.wait()

    def _pause_server(self) -> None:
        port = self._random.choice(list(self._regions().values()))
        with paused(self._cluster.servers[port].popen.pid):
            time.sleep(_OUTLAST)

    def _kill_server(self) -> None:
        """One proxy does not hear the connection end, and goes on until its lease does."""
        regions, relay = self._regions(), self._random.choice(self._relays)
        relay.flowing.clear()
        self._cluster.kill_server(port := self._random.choice(list(regions.values())))
        self._cluster.expire(port)
        self._cluster.await_regions(self._table, len(regions))
        relay.flowing.set()
        self._cluster.add_server()

    def _raise_zombie(self) -> None:
        """A server wakes with regions that another has had for some time."""
        cluster, regions = self._cluster, self._regions()
        port = self._random.choice(list(regions.values()))
        with paused(cluster.servers[port].popen.pid):
            self._zombies.append(time.monotonic_ns())
            cluster.expire(port)
            time.sleep(3 * _OUTLAST)
        time.sleep(_OUTLAST)
        cluster.kill_server(port)
        cluster.await_regions(self._table, len(regions))
        cluster.add_server()


@click.command()
@click.option("--operations", default=1_000_000, show_default=True)
@click.option("--seconds", type=float, help="Stop after this long, with fewer operations.")
@click.option("--seed", default=1, show_default=True)
@click.option("--pause", default=6.0, show_default=True, help="Mean seconds between faults.")
@click.option("--mode", default="strict", show_default=True, help="In any other, it must fail.")
@click.option("--clock-rate", default=1.0, help="Of one proxy's clock. It needs faketime.")
def main(
    operations: int, seconds: float | None, seed: int, pause: float, mode: str, clock_rate: float
) -> None:
    """Check each row's history, on three region servers and two proxies, under faults."""
    try:
        with tempfile.TemporaryDirectory() as name:
            cluster = Distributed(fetch_jars(Path("build/hbase")), Path(name))
            cluster.java_flags.append("-XX:TieredStopAtLevel=1")  # Servers start often.
            coprocessor.load(cluster, free_address(), free_address())
            with running(cluster) as gateway:
                run = StrictRun(cluster, gateway, mode, seed, clock_rate)
                verdict = run.perform(operations, list(run.faults), pause, seconds)
    except LabError as error:
        raise click.ClickException(str(error)) from None
    click.echo(f"{verdict.operations} operations, {verdict.failed_calls} failed calls")
    click.echo(f"faults: {dict(verdict.faults)}\nreads through proxies: {verdict.reads}")
    if verdict.violations:
        raise click.ClickException(f"{len(verdict.violations)} rows fail: {verdict.violations[:5]}")
    click.echo("Every row is linearizable.")


if __name__ == "__main__":
    main()
