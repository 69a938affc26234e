"""Misses and writes beside HAProxy, and hits beside Redis while the model changes."""

import contextlib
import random
from collections.abc import Iterator

from palpatine.config.units import HostPort

from ..processes import Process, free_address
from . import hits
from .hits import key, need, redis_target, take_turns, thrift_target
from .rig import Rig, Row, Stopwatch
from .scratch import connect

_CALLS, _TURN = 4000, 50
_ENTRIES = 1_000_000
_HAPROXY = """\
defaults
  mode tcp
  timeout connect 5s
  timeout client 5m
  timeout server 5m
listen thrift
  bind {}
  server gateway {}
"""


def _haproxy(rig: Rig, upstream: HostPort) -> Process:
    need("haproxy")
    address, config = free_address(), rig.folder / "haproxy.cfg"
    config.write_text(_HAPROXY.format(address, upstream))
    return Process(["haproxy", "-f", config], address, rig.folder / "haproxy.log")


def misses(rig: Rig) -> Iterator[Row]:
    """One happybase client takes turns among the three. No row is read twice by one of them."""
    with rig.table(hits.hot_rows()) as name:
        rig.warm_up(name, key(0))
        for delay, calls in (0, _CALLS), (0.002, _CALLS // 10):
            upstream, rig.delay.value = rig.distant if delay else rig.gateway, delay
            with contextlib.ExitStack() as stack:
                addresses = {
                    "direct": upstream,
                    "HAProxy": stack.enter_context(_haproxy(rig, upstream)).address,
                    "Palpatine": stack.enter_context(rig.proxy(distant=bool(delay))).address,
                }
                tables = {
                    n: stack.enter_context(connect(a)).table(name) for n, a in addresses.items()
                }
                rows = [key(n) for n in random.Random(rig.seed).sample(range(hits.KEYS), calls)]
                for kind, extra in ("row", ()), ("put", ({b"f:c0": bytes(100)},)):
                    watches = {path: Stopwatch() for path in tables}
                    for at in rig.track(range(0, calls, _TURN), kind):
                        for path, table in tables.items():
                            for row in rows[at : at + _TURN]:
                                watches[path].time(getattr(table, kind), row, *extra)
                    theirs = watches["HAProxy"].summary()["median_ms"]
                    for path, watch in watches.items():
                        case = {"case": "write" if extra else "miss", "delay_ms": 1000 * delay}
                        result = case | {"contender": path} | watch.summary()
                        yield result | {"to_haproxy": result["median_ms"] / theirs}


def swap(rig: Rig) -> Iterator[Row]:
    """A second client reads new rows throughout, so that every second brings a new model."""
    settings = "cache.size=1GB", "mining.interval=1s"
    with contextlib.ExitStack() as stack:
        name = stack.enter_context(rig.table(hits.hot_rows()))
        proxy = stack.enter_context(rig.proxy(*settings))
        table = stack.enter_context(connect(proxy.address)).table(name)
        for start in rig.track(range(0, _ENTRIES, 1000), "filling"):
            table.rows([b"absent%d" % number for number in range(start, start + 1000)])
        ours = thrift_target(rig, proxy.address, name)
        theirs = stack.enter_context(redis_target(rig, ours.reply_size, _ENTRIES))
        proxy.await_model()
        ours.drive(hits.WARM_UP)
        rate, before = ours.drive(hits.WARM_UP).per_second / 2, proxy.metric("model_version")
        with hits.missing(proxy.address, name, 8, 0.1):
            loads = take_turns(rig, {"Redis GET": theirs, "Palpatine": ours}, rate)
        total = proxy.metrics()
    for server, load in loads.items():
        yield {
            "server": server,
            "offered_per_second": rate,
            "median_ms": 1000 * load.median,
            "p99_ms": 1000 * load.p99,
            "p99_to_redis": load.p99 / loads["Redis GET"].p99,
        } | (
            {"entries": total("cache_entries"), "models": total("model_version") - before}
            if server == "Palpatine"
            else {}
        )
