"""Running a program direct and through a proxy at once, call by call, behind a meter each."""

import contextlib
import random
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

import happybase
from thriftpy2.thrift import TException

from palpatine.config.settings import MB
from palpatine.config.units import HostPort

from ..processes import Proxy, wait_for
from .meter import DATA, DESCRIPTION, HEALTH, Meter
from .rig import Row
from .scratch import Cells, scratch_table

DIRECT, PROXIED = "direct", "Palpatine"
ALLOWANCE = 4 * MB  # what a proxy may fetch before it has learned what pays
_TIMEOUT_MS = 120_000
_QUIET, _LONGEST_TAIL = 0.3, 120  # seconds

Rows = Iterable[tuple[bytes, Cells]]


class Call(NamedTuple):
    action: Callable[[Any], object]  # on a happybase table. A write must bear being made twice.
    table: int = 0


class Event(Enum):
    LEARN = auto()  # Wait until the miner has had every read.
    RESTART = auto()  # Restart the proxy, and let it warm up.


Step = Call | Event | float  # The last is a pause, in seconds.


class Program(NamedTuple):
    tables: tuple[Rows, ...]
    steps: Iterable[Step]
    settings: tuple[str, ...] = ()  # those without which it would need minutes, or gigabytes


Maker = Callable[[random.Random], Program]


class _Failed(NamedTuple):
    error: Exception


class _Side:
    def __init__(self, address: HostPort, meter: Meter, tables: list[str]) -> None:
        self._address, self._meter, self._tables = address, meter, tables
        self._connection: Any = None
        self._seconds: list[float] = []
        self._failures: list[Exception] = []

    def call(self, call: Call) -> object:
        start = time.perf_counter()
        try:
            if self._connection is None:
                self._connection = happybase.Connection(*self._address, timeout=_TIMEOUT_MS)
                start = time.perf_counter()
            return call.action(self._connection.table(self._tables[call.table]))
        except (TException, OSError) as error:
            self._failures.append(error)
            self.close()
            return _Failed(error)
        finally:
            self._seconds.append(time.perf_counter() - start)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def summary(self) -> Row:
        calls, received = self._meter.counts()
        row = {
            "bytes": received.total(),
            "calls": calls.total(),
            "health_checks": calls[HEALTH],
            "descriptions": calls[DESCRIPTION],
            "upkeep_bytes": received.total() - received[DATA],
            "mean_ms": 1000 * statistics.fmean(self._seconds),
            "p99_ms": 1000 * sorted(self._seconds)[len(self._seconds) * 99 // 100],
            "failures": len(self._failures),
        }
        return row | ({"error": repr(self._failures[0])[:120]} if self._failures else {})


def _await_quiet(proxy: Proxy, meter: Meter) -> None:
    """What the proxy goes on to fetch after a client's last call counts too."""

    def quiet() -> bool:
        before = meter.counts().received[DATA]
        time.sleep(_QUIET)
        idle = not proxy.metric("prefetch_calls_in_flight")
        return idle and meter.counts().received[DATA] == before

    wait_for(quiet, "the proxy to stop fetching", _LONGEST_TAIL)


def _await_ready(proxy: Proxy) -> None:
    wait_for(lambda: proxy.get("/readyz"), "the proxy to be ready")


def _play(steps: Iterable[Step], direct: _Side, ours: _Side, proxy: Proxy, meter: Meter) -> int:
    """Return the number of wrong answers.

    Both sides write to the same table. The proxy's write comes second, so none is behind its back.
    """
    wrong = 0
    for step in steps:
        if isinstance(step, Call):
            expected, answer = direct.call(step), ours.call(step)
            failed = isinstance(expected, _Failed) or isinstance(answer, _Failed)
            wrong += not failed and answer != expected
        elif isinstance(step, Event):
            if step is Event.LEARN:
                proxy.await_model()
            else:
                ours.close()
                proxy.stop()
                proxy.start()
                _await_ready(proxy.wait())
                time.sleep(_QUIET)
                _await_quiet(proxy, meter)
            direct.close()  # The gateway may have closed it meanwhile, as idle.
        else:
            time.sleep(step)
    _await_quiet(proxy, meter)
    return wrong


def compare(gateway: HostPort, folder: Path, program: Program, *settings: str) -> Iterator[Row]:
    """Yield a row for going direct, and then one for a new proxy."""
    with contextlib.ExitStack() as stack:
        tables = [stack.enter_context(scratch_table(gateway, rows)) for rows in program.tables]
        bare, meter = stack.enter_context(Meter(gateway)), stack.enter_context(Meter(gateway))
        proxy = stack.enter_context(Proxy(folder, meter.address, *program.settings, *settings))
        _await_ready(proxy)
        direct = stack.enter_context(contextlib.closing(_Side(bare.address, bare, tables)))
        ours = stack.enter_context(contextlib.closing(_Side(proxy.address, meter, tables)))
        wrong = _play(program.steps, direct, ours, proxy, meter)
        theirs, row = direct.summary(), ours.summary()
    yield {"side": DIRECT} | theirs
    yield (
        {"side": PROXIED}
        | row
        | {
            "wrong": wrong,
            "bytes_to_direct": row["bytes"] / theirs["bytes"],
            "past_allowance": max(row["bytes"] - ALLOWANCE, 0) / theirs["bytes"],
        }
    )
