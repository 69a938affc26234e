"""What workers cost a hit, and what Redis costs a fleet."""

import contextlib
import statistics
import time
from collections.abc import Iterator

from redis import Redis

from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import protocol
from palpatine.proxy.feed.protocol import PEER, Header

from ..processes import Proxy, need, redis, wait_for
from .calls import key
from .feed import stale_times
from .hits import ROUND, thrift_target, wide_rows
from .rig import Rig, Row
from .scratch import connect

_ROUNDS = 25
_CACHED = 200_000


def workers(rig: Rig) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(rig.table(wide_rows()))
        proxies = {n: stack.enter_context(rig.proxy(f"workers={n}")) for n in (1, 2)}
        # Each connection goes to the next worker, so this warms them all.
        targets = {
            n: thrift_target(rig, p.address, table) for n, p in proxies.items() for _ in range(n)
        }
        costs: dict[int, list[float]] = {count: [] for count in proxies}
        for count in rig.track([*proxies] * _ROUNDS, "load"):
            before = proxies[count].metrics()
            targets[count].drive(ROUND)
            after = proxies[count].metrics()
            cpu, hits = (after(n) - before(n) for n in ("serving_cpu_seconds_total", "reads_total"))
            costs[count].append(1e6 * cpu / hits)
    for count, each in costs.items():
        cost = statistics.median(each)
        yield {
            "workers": count,
            "cpu_us_per_hit": cost,
            "ratio": cost / statistics.median(costs[1]),
        }


def _absorb(proxy: Proxy, server: Redis, table: str, rows_each: int, count: int) -> Row:
    """Every reported row is cached. The rate is per second of the proxy's own processor time."""
    with connect(proxy.address) as connection:
        for start in range(0, count, 1000):
            connection.table(table).rows([key(number) for number in range(start, start + 1000)])
    proxy.await_model()
    name, commands, before = PEER + b"bench%d" % rows_each, server.pipeline(False), proxy.metrics()
    for sequence, start in enumerate(range(0, count, rows_each)):
        records = [
            Record(Kind.ROWS, table.encode(), [key(n) for n in range(start, start + rows_each)])
        ]
        records += [Record(Kind.LEAVING, b"", [])] * (start + rows_each == count)
        message = protocol.encode(Header(name, sequence, time.monotonic(), -1), records)
        commands.xadd("palpatine:feed", {"m": message + protocol.sign(b"stream:", message)})
    commands.execute()
    total = before("invalidations_total", scope="row") + count
    time.sleep(1)  # Scraping costs the proxy time too.
    wait_for(lambda: proxy.metric("invalidations_total", scope="row") >= total, "the reports", 60)
    cpu = proxy.metric("serving_cpu_seconds_total") - before("serving_cpu_seconds_total")
    return {"case": f"in batches of {rows_each}", "invalidations_per_second": count / cpu}


def run(rig: Rig) -> Iterator[Row]:
    need("redis-server")
    with contextlib.ExitStack() as stack:
        address = stack.enter_context(redis(rig.folder)).address
        table = stack.enter_context(rig.table())
        proxies = [stack.enter_context(rig.proxy(f"redis=redis://{address}")) for _ in range(2)]
        writer, reader = (stack.enter_context(connect(p.address)).table(table) for p in proxies)
        yield {"case": "staleness between proxies"} | stale_times(rig, writer, reader)
        proxies[0].stop()
        server = stack.enter_context(Redis(*address))
        for rows_each, count in (100, _CACHED), (10, _CACHED // 2):
            yield _absorb(proxies[1], server, table, rows_each, count)
