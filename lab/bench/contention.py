"""What one client's calls cost another's, and what a miss costs under load, beside going direct."""

import contextlib
import random
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from .. import LabError
from ..hbase.cluster import Cluster
from ..kerberos.secured import PROXY
from . import hits, kerberos
from .calls import Client, for_rows, key
from .lockstep import DIRECT, PROXIED
from .native import Load
from .rig import Rig, Row, Stopwatch, counting
from .scratch import connect

CLIENTS = 64
_JIT_WARM_UP = 30  # seconds for each side, since HBase runs other code for a call of several rows
_CALLERS, _TRIES, _CALLER_TIMEOUT_MS, _HEALTHY_CALLS = 20, 4, 1000, 40
# These hold about a hundredth of the rows that are read.
_MISS_ROWS, _MISS_CACHE, _DO_AS_CACHE = 50_000, "cache.size=768KB", "cache.size=80KB"
_WIDE_ROWS, _WIDE_COLUMNS, _BATCH_PAUSE = 600, 1000, 0.1
_BYSTANDER_RATE, _BYSTANDER_CLIENTS, _BYSTANDER_ROUNDS, _BYSTANDER_ROUND = 500, 4, 5, 1.5


@contextlib.contextmanager
def _unassigned(cluster: Cluster, table: str) -> Iterator[None]:
    source = Path(__file__).with_name("Unassign.java")
    command = list(map(str, cluster.java("unassign", "-Xmx256m", source, table)))
    pipe, said = subprocess.PIPE, ""
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT) as java:
        assert java.stdout
        while (line := java.stdout.readline().decode()) != "unassigned\n":
            said += line
            if not line:
                raise LabError(f"cannot unassign the region of {table}:\n{said[-2000:]}")
        try:
            yield
        finally:
            java.communicate()


def _try_and_leave(address: HostPort, table: str, caller: int) -> None:
    for attempt in range(_TRIES):
        connection = happybase.Connection(*address, timeout=_CALLER_TIMEOUT_MS)
        with contextlib.closing(connection), contextlib.suppress(TException, OSError):
            connection.table(table).row(key(caller * _TRIES + attempt))


def _healthy_calls(address: HostPort, name: str) -> Row:
    """Puts, and reads that miss."""
    seconds, failures = [], 0
    with connect(address) as connection:
        table = connection.table(name)
        for _ in range(_HEALTHY_CALLS // 2):
            for action, *extra in (table.put, {b"f:v": b"x"}), (table.row,):
                start = time.perf_counter()
                try:
                    action(random.randbytes(8), *extra)
                except (TException, OSError):
                    failures += 1
                seconds.append(time.perf_counter() - start)
    mean, worst = statistics.fmean(seconds), max(seconds)
    return {"mean_ms": 1000 * mean, "worst_ms": 1000 * worst, "failures": failures}


def _beside(rows: dict[str, Row], column: str) -> Iterator[Row]:
    yield {"side": DIRECT} | rows[DIRECT]
    ratio = rows[PROXIED][column] / rows[DIRECT][column]
    yield {"side": PROXIED} | rows[PROXIED] | {"ratio": ratio}


def stalled_table(rig: Rig) -> Iterator[Row]:
    """Callers try a table whose region is unassigned, and give up. Then another table is used."""
    cluster, rows = rig.cluster, {}
    with rig.table() as stalled, rig.table() as healthy, rig.proxy() as proxy:
        sides = {DIRECT: rig.gateway, PROXIED: proxy.address}
        for address in [*sides.values()] * 10:
            _healthy_calls(address, healthy)
        with _unassigned(cluster, stalled), ThreadPoolExecutor(_CALLERS) as threads:
            for side, address in sides.items():
                tries = [
                    threads.submit(_try_and_leave, address, stalled, n) for n in range(_CALLERS)
                ]
                for each in tries:
                    each.result()
                rows[side] = _healthy_calls(address, healthy)
    return _beside(rows, "mean_ms")


def all_misses(rig: Rig) -> Iterator[Row]:
    with rig.table(hits.wide_rows(_MISS_ROWS)) as table, rig.proxy(_MISS_CACHE) as proxy:
        direct = hits.at_random(
            rig, rig.gateway, for_rows(Client().get(table, key(0)), _MISS_ROWS), 0
        )
        targets = {DIRECT: direct, PROXIED: direct._replace(address=proxy.address)}
        for target in targets.values():
            target.drive(_JIT_WARM_UP, clients=CLIENTS)
        with counting(proxy) as counted:
            loads = hits.take_turns(rig, targets, CLIENTS)
    rows = {
        side: {"per_second": at.per_second, "p99_ms": 1000 * at.p99} for side, at in loads.items()
    }
    rows[PROXIED]["hit_rate"] = counted["hit_rate"]
    return _beside(rows, "per_second")


def all_misses_by_do_as(rig: Rig) -> Iterator[Row]:
    with kerberos.secured(rig) as site:
        proxy = site.proxy(site.http, site.keytab, _DO_AS_CACHE)
        crowds = {
            DIRECT: site.logged_in(site.sasl.address, "hbase", "auth-conf", CLIENTS),
            PROXIED: site.logged_in(proxy.address, PROXY, "auth-conf", CLIENTS),
        }
        for side in rig.track([*crowds] * kerberos.WARM_UP, "warming up"):
            crowds[side].drive()
        with counting(proxy) as counted:
            rates = kerberos.take_turns(rig, crowds)
    rows = {side: {"per_second": statistics.median(each)} for side, each in rates.items()}
    rows[PROXIED]["hit_rate"] = counted["hit_rate"]
    return _beside(rows, "per_second")


@contextlib.contextmanager
def _batches(
    address: HostPort, name: str, columns: Iterator[bytes], watch: Stopwatch
) -> Iterator[None]:
    """Meanwhile, a client reads one column of all the wide rows, and then another."""
    stop, rows = threading.Event(), [key(number) for number in range(_WIDE_ROWS)]

    def read() -> None:
        with connect(address) as connection:
            while not stop.wait(_BATCH_PAUSE):
                column = next(columns)
                answer = watch.time(connection.table(name).rows, rows, [column])
                if answer != [(row, {column: column}) for row in rows]:
                    raise LabError(f"{address} gave a wrong answer for {column!r}")

    with ThreadPoolExecutor() as threads:
        reader = threads.submit(read)
        try:
            yield
        finally:
            stop.set()
    reader.result()


def wide_batch(rig: Rig) -> Iterator[Row]:
    """The ratio is a bystander's p99 during the batches ÷ its usual."""
    columns = [b"f:c%03d" % number for number in range(_WIDE_COLUMNS)]
    cells = {column: column for column in columns}
    with (
        rig.table((key(number), cells) for number in range(_WIDE_ROWS)) as wide,
        rig.table(hits.wide_rows()) as plain,
        rig.proxy() as proxy,
    ):
        with connect(proxy.address) as connection:
            for number in range(_WIDE_ROWS):
                connection.table(wide).row(key(number))
        for side, address in {DIRECT: rig.gateway, PROXIED: proxy.address}.items():
            bystander, unread = hits.thrift_target(rig, address, plain), iter(columns)
            usual, during, watch = list[Load](), list[Load](), Stopwatch()
            pace = _BYSTANDER_ROUND, _BYSTANDER_RATE, _BYSTANDER_CLIENTS
            for _ in rig.track(range(_BYSTANDER_ROUNDS), side):
                usual.append(bystander.drive(*pace))
                with _batches(address, wide, unread, watch):
                    during.append(bystander.drive(*pace))
            p99, usual_p99 = hits.typical(during).p99, hits.typical(usual).p99
            yield {
                "side": side,
                "batch_ms": 1000 * statistics.median(watch.seconds),
                "usual_p99_ms": 1000 * usual_p99,
                "p99_ms": 1000 * p99,
                "ratio": p99 / usual_p99,
            }
