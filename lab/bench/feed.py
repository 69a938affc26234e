"""How stale the feed leaves a read, and what the coprocessor costs HBase."""

import contextlib
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..processes import Proxy, free_address, wait_for
from .rig import Rig, Row
from .scratch import connect

_TRIALS = 2000
_WARM_UP, _TURNS, _TURN = 80, 100, 0.3  # turns of each cluster, and the seconds of each


@contextlib.contextmanager
def _cluster(rig: Rig, name: str, with_jar: bool) -> Iterator[tuple[Any, Proxy]]:
    """Yield a gateway's address and a proxy, on a cluster of their own with a table `t`."""
    if rig.upstream:
        raise LabError("this benchmark starts its own HBase, so it takes no --upstream")
    cluster = Cluster(fetch_jars(rig.cache), rig.folder / name)
    if with_jar:
        coprocessor.load(cluster, free_address())
    settings = coprocessor.settings(cluster) if with_jar else []
    with running(cluster) as (gateway, _), Proxy(rig.folder, gateway.address, *settings) as proxy:
        with connect(gateway.address) as connection:
            connection.create_table("t", {"f": {"max_versions": 1}})
        wait_for(lambda: not with_jar or proxy.metric("feed_up"), "the feed")
        yield gateway.address, proxy


def stale_times(rig: Rig, writer: Any, reader: Any) -> Row:
    """Time from each write's acknowledgement until a read that has been hitting sees it."""
    times = []
    for trial in rig.track(range(_TRIALS), "staleness"):
        row, value = b"r%d" % (trial % 50), {b"f:v": b"%d" % trial}
        reader.row(row)
        writer.put(row, value)
        acknowledged = last_stale = time.perf_counter()
        while reader.row(row) != value:
            last_stale = time.perf_counter()
        times.append(1000 * (last_stale - acknowledged))
    cuts = statistics.quantiles(times, n=100)
    return {"median_ms": cuts[49], "p99_ms": cuts[98], "worst_ms": max(times)}


def _write_rate(address: Any, batch_rows: int, seconds: float) -> float:
    def write(client: int) -> int:
        deadline, rows = time.monotonic() + seconds, 0
        with connect(address) as connection:
            while time.monotonic() < deadline:
                with connection.table("t").batch() as batch:
                    for number in range(rows, rows + batch_rows):
                        batch.put(b"w%d-%d" % (client, number % 5000), {b"f:v": bytes(100)})
                rows += batch_rows
        return rows

    started = time.monotonic()
    with ThreadPoolExecutor() as threads:
        return sum(threads.map(write, range(4))) / (time.monotonic() - started)


def run(rig: Rig) -> Iterator[Row]:
    with _cluster(rig, "jar", True) as (fed, proxy), _cluster(rig, "plain", False) as (plain, _):
        for batch_rows in 1, 100:
            turns = rig.track([plain, fed] * (_WARM_UP + _TURNS), f"batches of {batch_rows}")
            rates = [_write_rate(address, batch_rows, _TURN) for address in turns][-2 * _TURNS :]
            ratios = [b / a for a, b in zip(rates[::2], rates[1::2], strict=True)]
            yield {
                "case": f"writes in batches of {batch_rows}",
                "rows_per_second_without": statistics.median(rates[::2]),
                "rows_per_second_with": statistics.median(rates[1::2]),
                "ratio": statistics.median(ratios),
            }
        with connect(fed) as direct, connect(proxy.address) as through:
            yield {"case": "staleness"} | stale_times(rig, direct.table("t"), through.table("t"))
