"""`make cluster-bench`: a simulated rolling restart, and the costs of the feed on real HBase."""

import contextlib
import logging
import socket
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import protocol

from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..hbase.distributed import Operator
from ..processes import Process, Proxy, free_address, redis, wait_for
from ..rolling import Plan, Simulation, hit_rate
from ..sockets import ThreadedServer
from .scratch import connect

_WARM_UP, _WRITES = 4000, 2000
_REPORTS, _ROUNDS = 200_000, 3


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
    logging.disable(logging.WARNING)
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
def real() -> None:
    """On a standalone HBase: what strict mode adds to a put, and how fast reports are absorbed."""
    with tempfile.TemporaryDirectory() as name:
        cluster = Cluster(fetch_jars(Path("build/hbase")), Path(name))
        coprocessor.load(cluster, free_address())
        with running(cluster) as (gateway, _):
            _strict(cluster, gateway)
            _absorb(cluster, gateway)


def _strict(cluster: Cluster, gateway: Process) -> None:
    """Time one client's puts to a strict table and to a plain one, in turn."""
    with contextlib.ExitStack() as stack:
        with contextlib.closing(Operator(cluster)) as operator:
            operator("create", "plain")
            operator("create", "strict", "palpatine.strict=true")
        settings = *coprocessor.settings(cluster), "tables.strict.coherence=strict"
        proxy = stack.enter_context(Proxy(cluster.folder, gateway.address, *settings))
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


def _absorb(cluster: Cluster, gateway: Process) -> None:
    """Flood Redis with messages of one cached row each, while a client reads the last of them."""
    rows = [b"row-%012d" % number for number in range(_REPORTS)]
    with contextlib.ExitStack() as stack:
        address = stack.enter_context(redis(cluster.folder)).address
        settings = [f"redis=redis://{address}", f"redis.stream_length={2 * _REPORTS}"]
        settings += "cache.max_age=1h", "feed.timeout=10s"  # The flood's clock stands still.
        proxy = stack.enter_context(Proxy(cluster.folder, gateway.address, *settings))
        through, direct = (
            stack.enter_context(connect(each.address)).table("plain") for each in (proxy, gateway)
        )
        for turn in range(_ROUNDS):
            wait_for(lambda: proxy.metric("feed_up"), "the feed")
            for start in range(0, len(rows), 1000):
                through.rows(rows[start : start + 1000])
            direct.put(rows[-1], cells := {b"f:v": b"%d" % turn})
            flood, waits = _flood(b"bench%d" % turn, rows), []
            with socket.create_connection(address) as sink, ThreadPoolExecutor() as threads:
                threads.submit(sink.sendall, flood)
                started = last = time.perf_counter()
                while through.row(rows[-1]) != cells:
                    waits.append(time.perf_counter() - last)
                    time.sleep(0.001)
                    last = time.perf_counter()
            click.echo(
                f"absorbed {len(rows) / (last - started):,.0f} messages a second, with"
                f" {len(waits)} hits: median {1000 * statistics.median(waits):.2f} ms,"
                f" worst {1000 * max(waits):.1f} ms"
            )


def _flood(name: bytes, rows: list[bytes]) -> bytes:
    """Commands that add another proxy's reports to the stream, and have no replies."""
    commands, now = [b"CLIENT REPLY OFF\r\n"], time.monotonic()
    for sequence, row in enumerate(rows):
        records = [Record(Kind.ROWS, b"plain", [row])]
        records += [Record(Kind.LEAVING, b"", [])] * (row is rows[-1])
        header = protocol.Header(protocol.PEER + name, sequence, now, -1)
        message = protocol.encode(header, records)
        words = b"XADD", b"palpatine:feed", b"*", b"m", message + protocol.sign(b"stream:", message)
        commands += b"*5\r\n", *(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)
    return b"".join(commands)


if __name__ == "__main__":
    main()
