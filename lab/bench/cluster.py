"""`make cluster-bench`: a simulated rolling restart, and what strict mode adds to a write."""

import contextlib
import socket
import statistics
import tempfile
import time
from pathlib import Path

import click

from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..hbase.distributed import Operator
from ..processes import Proxy, free_address, wait_for
from ..rolling import Plan, Simulation, hit_rate
from ..sockets import ThreadedServer
from .scratch import connect

_WARM_UP, _WRITES = 6000, 4000


class _Echo(ThreadedServer):
    def serve(self, connection: socket.socket) -> None:
        while data := connection.recv(100):
            connection.sendall(data)


@click.group(chain=True)
def main() -> None:
    """Measure the feed."""


@main.command()
@click.option("--servers", default=Plan.servers, show_default=True)
@click.option("--regions", default=Plan.regions, show_default=True)
@click.option("--proxies", default=Plan.proxies, show_default=True)
@click.option("--restarts", type=int, help="Restart only this many of the servers.")
@click.option("--notes/--no-notes", default=True, help="Without, the jar is the first release's.")
def rolling(servers: int, regions: int, proxies: int, restarts: int | None, notes: bool) -> None:
    """Simulate a rolling restart."""
    plan = Plan(servers, regions, proxies, restarts=restarts, notes=notes)
    for phase, counts in Simulation(plan).run().items():
        seconds = counts["milliseconds"] / 1000
        rate = counts["bytes"] / seconds / 1024
        click.echo(
            f"{phase}: {seconds:.0f} s, {counts['moves']} moves, hit rate {hit_rate(counts):.2%},"
            f" {counts['bypass']} bypassed, {counts['stale']} stale; each proxy reads"
            f" {counts['messages'] / seconds:.0f} messages and {rate:.0f}"
            f" KB a second, with {counts['feed_ns'] / 1e9 / seconds:.1%} of a core"
        )


@main.command()
def strict() -> None:
    """Time one client's puts to a strict table and to a plain one, in turn."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = Cluster(fetch_jars(Path("build/hbase")), folder)
        coprocessor.load(cluster, free_address())
        gateway, _ = stack.enter_context(running(cluster))
        with contextlib.closing(Operator(cluster)) as operator:
            operator("create", "plain")
            operator("create", "strict", "palpatine.strict=true")
        settings = *coprocessor.settings(cluster), "tables.strict.coherence=strict"
        proxy = stack.enter_context(Proxy(folder, gateway.address, *settings))
        through = stack.enter_context(connect(proxy.address)).table("strict")
        wait_for(lambda: through.row(b"r") or proxy.metric("reads_total", outcome="hit"), "a lease")
        direct = stack.enter_context(connect(gateway.address))
        echo = stack.enter_context(socket.create_connection(stack.enter_context(_Echo()).address))
        actions = {
            "plain put": lambda row: direct.table("plain").put(row, {b"f:v": bytes(100)}),
            "strict put": lambda row: direct.table("strict").put(row, {b"f:v": bytes(100)}),
            "round trip": lambda row: echo.send(row) and echo.recv(100),
        }
        times: dict[str, list[float]] = {name: [] for name in actions}
        for number in range(_WARM_UP + _WRITES):
            for name, action in actions.items():
                started = time.perf_counter()
                action(b"r%d" % (number % 1000))  # type: ignore[no-untyped-call]
                times[name].append(1000 * (time.perf_counter() - started))
    for name, each in times.items():
        cuts = statistics.quantiles(each[_WARM_UP:], n=100)
        click.echo(f"{name}: median {cuts[49]:.3f} ms, p99 {cuts[98]:.3f} ms")


if __name__ == "__main__":
    main()
