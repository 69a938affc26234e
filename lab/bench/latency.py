"""Misses and writes beside HAProxy, and hits beside Redis while the model changes."""

import contextlib
import random
from collections.abc import Iterator

from palpatine.config.units import HostPort

from .. import LabError
from ..processes import Process, free_address, need
from . import hits
from .calls import key
from .hits import redis_target, thrift_target, typical
from .native import Load
from .rig import Rig, Row, Stopwatch
from .scratch import connect

_CALLS, _TURN = 4000, 50
_ENTRIES = 1_000_000
_ENOUGH_ROUNDS, _MOST_ROUNDS = 12, 200  # of each kind, and in all
USUAL, SWAPPING = "Palpatine, as usual", "Palpatine, as a model is swapped in"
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
    with rig.table(hits.wide_rows()) as name:
        rig.warm_up(name, key(0))
        for delay, calls in (0, _CALLS), (0.002, _CALLS // 10):
            rig.set_delay(delay)
            upstream = rig.distant if delay else rig.gateway
            with contextlib.ExitStack() as stack:
                addresses = {
                    "direct": upstream,
                    "HAProxy": stack.enter_context(_haproxy(rig, upstream)).address,
                    "Palpatine": stack.enter_context(rig.proxy(upstream=upstream)).address,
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
    """A second client reads new rows throughout, so that the miner always has a model to make.

    The proxy's rounds are sorted by whether one arrived.
    """
    settings = "cache.size=1GB", "mining.interval=1s", "mining.cpu=25%"
    with contextlib.ExitStack() as stack:
        name = stack.enter_context(rig.table(hits.wide_rows()))
        proxy = stack.enter_context(rig.proxy(*settings))
        table = stack.enter_context(connect(proxy.address)).table(name)
        for start in rig.track(range(0, _ENTRIES, 1000), "filling"):
            table.rows([b"absent%d" % number for number in range(start, start + 1000)])
        ours = thrift_target(rig, proxy.address, name)
        theirs = stack.enter_context(redis_target(rig, ours.reply_size, _ENTRIES))
        proxy.await_model()
        ours.drive(hits.WARM_UP)
        rate = ours.drive(hits.WARM_UP).per_second / 2
        loads: dict[str, list[Load]] = {"Redis GET": [], USUAL: [], SWAPPING: []}
        with hits.missing(proxy.address, name, 8, 0.1):
            for _ in rig.track(range(_MOST_ROUNDS), "load"):
                if min(map(len, loads.values())) >= _ENOUGH_ROUNDS:
                    break
                loads["Redis GET"].append(theirs.drive(hits.ROUND, rate))
                before = proxy.metric("model_version")
                load = ours.drive(hits.ROUND, rate)
                loads[USUAL if proxy.metric("model_version") == before else SWAPPING].append(load)
    if not all(loads.values()):
        raise LabError(f"a model arrived in {len(loads[SWAPPING])} of {_MOST_ROUNDS} rounds")
    for server, rounds in loads.items():
        yield {
            "server": server,
            "rounds": len(rounds),
            "offered_per_second": rate,
            "median_ms": 1000 * typical(rounds).median,
            "p99_ms": 1000 * typical(rounds).p99,
            "p99_to_usual": typical(rounds).p99 / typical(loads[USUAL]).p99,
        }
