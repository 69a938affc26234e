"""`make hbase-up` and `make hbase-down`."""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

import click

from palpatine.config.units import HostPort

from .. import LabError
from ..processes import LOOPBACK, is_free, wait_for
from . import coprocessor
from .cluster import Cluster, fetch_jars

_PORTS = {1: 9090, 2: 9091}
_FEED = HostPort(LOOPBACK, 9192)
_folder = click.argument("folder", type=click.Path(path_type=Path, resolve_path=True))


def _running(folder: Path) -> list[int]:
    """The recorded processes that are still ours: an id may have been given to another since."""
    record = folder / "run" / "pids"
    pids = record.read_text().split() if record.exists() else []

    def command(pid: str) -> str:
        with contextlib.suppress(OSError):
            return Path(f"/proc/{pid}/cmdline").read_text(errors="replace")
        if Path("/proc/self").exists():
            return ""
        listing = ["ps", "-ww", "-o", "args=", "-p", pid]
        return subprocess.run(listing, capture_output=True, text=True).stdout

    return [int(pid) for pid in pids if str(folder / "run") in command(pid)]


def _stop(folder: Path) -> None:
    for pid in _running(folder):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not _running(folder), "HBase to end")


def _start(folder: Path) -> None:
    _stop(folder)
    if taken := [port for port in _PORTS.values() if not is_free(port)]:
        raise LabError(f"port {taken[0]} is in use")
    shutil.rmtree(folder / "run", ignore_errors=True)
    cluster = Cluster(fetch_jars(folder), folder / "run")
    coprocessor.load(cluster, _FEED)
    try:
        cluster.start_master()
        gateways = [
            cluster.start_gateway(service, address=HostPort(LOOPBACK, port))
            for service, port in _PORTS.items()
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
def up(folder: Path) -> None:
    if len(_running(folder)) <= len(_PORTS):
        click.echo("Starting HBase ...")
        try:
            _start(folder)
        except LabError as error:
            raise click.ClickException(str(error)) from None
    click.echo(f"HBase is up: Thrift1 on {LOOPBACK}:{_PORTS[1]}, Thrift2 on {LOOPBACK}:{_PORTS[2]}")
    secret = os.path.relpath(folder / "run" / "feed.secret")
    click.echo(f"To hear its feed: --set feed.address={_FEED} --set feed.secret=file:{secret}")


@main.command()
@_folder
def down(folder: Path) -> None:
    _stop(folder)
    click.echo("HBase is down")


main()
