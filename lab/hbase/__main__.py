"""`make hbase-up` and `make cluster-up`, and their `-down`s."""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import click

from palpatine.config.units import HostPort

from .. import LabError
from ..processes import LOOPBACK, is_free, wait_for
from . import coprocessor
from .cluster import Cluster, fetch_jars
from .distributed import Distributed


class Layout(NamedTuple):
    kind: type[Cluster]
    run: str  # the name of its folder
    ports: dict[int, int]  # by service
    feed: HostPort
    processes: int


_STANDALONE = Layout(Cluster, "run", {1: 9090, 2: 9091}, HostPort(LOOPBACK, 9192), 3)
_DISTRIBUTED = Layout(Distributed, "cluster", {1: 9092, 2: 9093}, HostPort(LOOPBACK, 9194), 7)
_layout = click.option(
    "--distributed",
    "layout",
    is_flag=True,
    callback=lambda context, option, value: _DISTRIBUTED if value else _STANDALONE,
    help="ZooKeeper, a master and three region servers, each in a process of its own.",
)
_folder = click.argument("folder", type=click.Path(path_type=Path, resolve_path=True))


def _running(run: Path) -> list[int]:
    """The recorded processes that are still ours: an id may have been given to another since."""
    record = run / "pids"
    pids = record.read_text().split() if record.exists() else []

    def command(pid: str) -> str:
        with contextlib.suppress(OSError):
            return Path(f"/proc/{pid}/cmdline").read_text(errors="replace")
        if Path("/proc/self").exists():
            return ""
        listing = ["ps", "-ww", "-o", "args=", "-p", pid]
        return subprocess.run(listing, capture_output=True, text=True).stdout

    return [int(pid) for pid in pids if str(run) in command(pid)]


def _stop(run: Path) -> None:
    for pid in _running(run):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not _running(run), "HBase to end")


def _start(folder: Path, layout: Layout) -> None:
    _stop(run := folder / layout.run)
    if taken := [port for port in layout.ports.values() if not is_free(port)]:
        raise LabError(f"port {taken[0]} is in use")
    shutil.rmtree(run, ignore_errors=True)
    cluster = layout.kind(fetch_jars(folder), run)
    coprocessor.load(cluster, layout.feed)
    try:
        cluster.start_master()
        gateways = [
            cluster.start_gateway(service, address=HostPort(LOOPBACK, port))
            for service, port in layout.ports.items()
        ]
        pids = " ".join(str(process.popen.pid) for process in cluster.processes)
        (cluster.folder / "pids").write_text(pids)
        cluster.await_tables(gateways[0])
        gateways[1].wait()
    except BaseException:
        cluster.kill()
        raise


@click.group()
def main() -> None:
    """Run a scratch HBase. Each start begins with no tables."""


@main.command()
@_folder
@_layout
def up(folder: Path, layout: Layout) -> None:
    if len(_running(folder / layout.run)) < layout.processes:
        click.echo("Starting HBase ...")
        try:
            _start(folder, layout)
        except LabError as error:
            raise click.ClickException(str(error)) from None
    ports, feed = layout.ports, layout.feed
    click.echo(f"HBase is up: Thrift1 on {LOOPBACK}:{ports[1]}, Thrift2 on {LOOPBACK}:{ports[2]}")
    secret = os.path.relpath(folder / layout.run / "feed.secret")
    click.echo(f"To hear its feed: --set feed.address={feed} --set feed.secret=file:{secret}")


@main.command()
@_folder
@_layout
def down(folder: Path, layout: Layout) -> None:
    _stop(folder / layout.run)
    click.echo("HBase is down")


main()
