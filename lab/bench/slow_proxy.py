"""What a slow proxy costs a plain table, while many clients write to a strict one."""

import contextlib
import random
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..hbase.distributed import Operator
from ..processes import Process, Proxy, free_address, wait_for
from ..sockets import ThreadedServer, hang_up

_WRITERS, _SETTLE, _PAUSE = 80, 2.0, 0.02
_PROMPT, _SLOW = (0.0, 0.0), (0.15, 0.18)
_TIMEOUT_MILLIS, _CHUNK = 120_000, 2**16


class _Network(ThreadedServer):
    """Between the servers and a proxy. Its delays overlap, as those of a long link do."""

    def __init__(self, proxy: HostPort, address: HostPort) -> None:
        self.proxy, self.reply_delays = proxy, _PROMPT
        super().__init__(address)

    def serve(self, connection: socket.socket) -> None:
        with socket.create_connection(self.proxy) as far, ThreadPoolExecutor(2) as threads:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threads.submit(self._answer, far, connection)
            try:
                while data := connection.recv(_CHUNK):
                    far.sendall(data)
            finally:
                hang_up(far)

    def _answer(self, far: socket.socket, connection: socket.socket) -> None:
        def deliver(due: float, data: bytes) -> None:
            time.sleep(max(due - time.monotonic(), 0))
            connection.sendall(data)

        with ThreadPoolExecutor(1) as in_order:
            while data := far.recv(_CHUNK):
                in_order.submit(
                    deliver, time.monotonic() + random.uniform(*self.reply_delays), data
                )
        hang_up(connection)


def _table(address: tuple[str, int], name: str) -> happybase.Table:
    return happybase.Connection(*address, timeout=_TIMEOUT_MILLIS).table(name)


def _write(gateway: Process, row: bytes, stop: threading.Event) -> tuple[int, int]:
    """Return how many increments were made, and how many failed."""
    table, made, failed = _table(gateway.address, "strict"), 0, 0
    with contextlib.closing(table.connection):
        while not stop.is_set():
            try:
                table.counter_inc(row, b"f:n")
                made += not stop.is_set()
            except TException:
                failed += 1
    return made, failed


def _waiting_handlers(cluster: Cluster) -> int:
    """Those that wait for a proxy, or for a row lock."""
    dump = subprocess.check_output(["jstack", str(cluster.master.popen.pid)], text=True)
    handlers = [stack for stack in dump.split("\n\n") if ".handler=" in stack]
    return sum("palpatine.Gate" in stack or "getRowLock" in stack for stack in handlers)


def _measure(
    cluster: Cluster, gateway: Process, network: _Network, rows: int, seconds: float
) -> str:
    plain, stop, times = _table(gateway.address, "plain"), threading.Event(), []
    with contextlib.closing(plain.connection), ThreadPoolExecutor(_WRITERS) as threads:
        began = time.monotonic()
        try:
            writers = [
                threads.submit(_write, gateway, b"r%d" % (n % rows), stop) for n in range(_WRITERS)
            ]
            time.sleep(_SETTLE)
            while (started := time.monotonic()) < began + _SETTLE + seconds:
                plain.row(b"r")
                times.append(1000 * (time.monotonic() - started))
                time.sleep(_PAUSE)
            waiting = _waiting_handlers(cluster)
        finally:
            stop.set()
            network.reply_delays = _PROMPT  # so that the last writes end soon
        took = time.monotonic() - began
    made, failed = map(sum, zip(*(writer.result() for writer in writers), strict=True))
    return (
        f"plain get: median {statistics.median(times):.1f} ms, worst {max(times):.0f} ms;"
        f" {waiting} handlers wait; {made / took:.0f} strict writes a second, {failed} failed"
    )


@click.command()
@click.option("--jar", type=click.Path(exists=True, path_type=Path), help="Another coprocessor.")
@click.option("--seconds", default=8.0, show_default=True, help="For each case.")
def main(jar: Path | None, seconds: float) -> None:
    """On a standalone HBase with 30 handlers, 80 clients increment their own rows or one row."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        cluster = Cluster(fetch_jars(Path("build/hbase")), Path(name))
        coprocessor.load(cluster, feed := free_address())
        cluster.coprocessor = jar or cluster.coprocessor
        gateway, _ = stack.enter_context(running(cluster))
        with contextlib.closing(Operator(cluster)) as operator:
            operator("create", "plain")
            operator("create", "strict", "palpatine.strict=true")
        network = stack.enter_context(_Network(free_address(), feed))
        settings = *coprocessor.settings(cluster, network.proxy), "tables.strict.coherence=strict"
        proxy = stack.enter_context(Proxy(cluster.folder, gateway.address, *settings))
        through = _table(proxy.address, "strict")
        wait_for(lambda: through.row(b"r") or proxy.metric("reads_total", outcome="hit"), "a lease")
        _measure(cluster, gateway, network, _WRITERS, seconds)  # The JVMs warm up.
        for case, delays, rows in (
            ("prompt proxy, own rows", _PROMPT, _WRITERS),
            ("slow proxy, own rows", _SLOW, _WRITERS),
            ("slow proxy, one row", _SLOW, 1),
        ):
            network.reply_delays = delays
            click.echo(f"{case}: {_measure(cluster, gateway, network, rows, seconds)}")


if __name__ == "__main__":
    main()
