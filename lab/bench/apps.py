"""What prefetching does for ordinary programs. No speed is measured, so several run at once."""

import contextlib
import multiprocessing
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import happybase

from palpatine.config.settings import KB
from palpatine.config.units import HostPort

from ..processes import Proxy
from .programs import OWN, POOL, PROGRAMS, TABLES, USERS, Thread
from .rig import Rig, Row
from .scratch import connect

_LEARNING, _MEASURED = 35, 10  # seconds
_AT_ONCE = 2  # programs, each through two proxies
CACHE_SIZE = 256 * KB


def drive(
    name: str, address: HostPort, tables: dict[str, str], users: list[bytes], seconds: float
) -> int:
    """Run a program, in a process of its own. Returns the rows that it read."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_run_program, name, address, tables, users, seconds).result()


def _run_program(
    name: str, address: HostPort, tables: dict[str, str], users: list[bytes], seconds: float
) -> int:
    program, end = PROGRAMS[name], time.monotonic() + seconds
    request = (
        partial(program.request, own=b"%d/" % address.port) if program.writes else program.request
    )
    pool = program.connection == POOL and happybase.ConnectionPool(4, **address._asdict())

    def work(number: int) -> int:
        with contextlib.ExitStack() as stack:
            borrow: Callable[[], Any] = pool.connection if pool else partial(connect, address)
            if program.connection == OWN:
                borrow = partial(contextlib.nullcontext, stack.enter_context(borrow()))
            thread = Thread(borrow, tables, users[number :: program.threads])
            while time.monotonic() < end:
                request(thread)
            return thread.rows

    with ThreadPoolExecutor(program.threads) as threads:
        return sum(threads.map(work, range(program.threads)))


def _measure(rig: Rig, name: str, tables: dict[str, str], proxy: Proxy) -> Row:
    """Each figure is for one row that the program read."""
    users, cut = random.Random(rig.seed).sample(USERS, len(USERS)), len(USERS) * 3 // 4
    drive(name, proxy.address, tables, users[:cut], _LEARNING)
    before = proxy.metrics()
    rows = drive(name, proxy.address, tables, users[cut:], _MEASURED)
    after = proxy.metrics()

    def share(metric: str, label: str = "", values: str = "") -> float:
        each = [{label: value} for value in values.split()] or [{}]
        return sum(after(metric, **labels) - before(metric, **labels) for labels in each) / rows

    served = share("reads_total", "outcome", "hit prefetch_hit joined")
    return {
        "served": served,
        "rows": 1 - served + share("prefetches_issued_total"),
        "calls": share("upstream_calls_total", "lane", "client prefetch"),
    }


def run(rig: Rig) -> Iterator[Row]:
    names = list(rig.parts or PROGRAMS)
    with contextlib.ExitStack() as outer:
        tables = {name: outer.enter_context(rig.table(rows())) for name, rows in TABLES.items()}
        for start in rig.track(range(0, len(names), _AT_ONCE), "programs"):
            with contextlib.ExitStack() as stack, ThreadPoolExecutor(2 * _AT_ONCE) as threads:
                runs = {
                    name: [
                        threads.submit(
                            _measure,
                            rig,
                            name,
                            tables,
                            stack.enter_context(rig.proxy(f"cache.size={CACHE_SIZE}", *way)),
                        )
                        for way in (["prefetch.heuristic=off"], [])
                    ]
                    for name in names[start : start + _AT_ONCE]
                }
            for name, both in runs.items():
                off, ours = (each.result() for each in both)
                yield {
                    "case": name,
                    "program": PROGRAMS[name].what,
                    "served_with_prefetching_off": off["served"],
                    "served": ours["served"],
                    **{
                        f"hbase_{n}_to_off": ours[n] / off[n] if off[n] > 0.01 else None
                        for n in ("rows", "calls")
                    },
                }
