"""Hits beside Redis, under a load generator written in C."""

import contextlib
import random
import statistics
import subprocess
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from palpatine.config.units import HostPort

from ..processes import Process, free_address, need, redis
from .calls import Client, exchange, for_rows, key
from .native import CONNECTIONS, Load, Target, program, write_scripts
from .rig import Rig, Row
from .scratch import Cells, connect

KEYS = 5000
ROUNDS, ROUND, WARM_UP = 25, 0.4, 4  # the last two in seconds
BESIDE = ", beside a client that misses"


def wide_rows(count: int = KEYS) -> Iterator[tuple[bytes, Cells]]:
    """Ten cells of 100 bytes each."""
    cells = {b"f:c%d" % column: bytes(100) for column in range(10)}
    return ((key(number), cells) for number in range(count))


def at_random(rig: Rig, address: HostPort, requests: Sequence[bytes], reply_size: int) -> Target:
    path = write_scripts(rig.folder / f"requests-{address.port}", ((1, [r]) for r in requests))
    return Target(address, path, reply_size)


def thrift_target(rig: Rig, address: HostPort, table: str) -> Target:
    """Read every hot row once, so that the next read of each is a hit."""
    requests = for_rows(Client().get(table, key(0)), KEYS)
    return at_random(rig, address, requests, exchange(address, requests))


@contextlib.contextmanager
def redis_target(rig: Rig, size: int, others: int = 0) -> Iterator[Target]:
    """A Redis that holds values of `size` bytes under the hot keys, and `others` small ones."""
    need("redis-server", "redis-cli")
    with redis(rig.folder) as server:
        values = [b"x" * size] * KEYS + [b"x" * 100] * others
        commands = b"".join(b"SET %b %b\r\n" % (key(n), value) for n, value in enumerate(values))
        load = ["redis-cli", "-p", str(server.address.port), "--pipe"]
        subprocess.run(load, input=commands, check=True, capture_output=True)
        requests = [b"*2\r\n$3\r\nGET\r\n$10\r\n%b\r\n" % key(number) for number in range(KEYS)]
        yield at_random(rig, server.address, requests, len(b"$%d\r\n\r\n" % size) + size)


def typical(loads: Sequence[Load]) -> Load:
    return Load(*map(statistics.median, zip(*loads, strict=True)))


def take_turns(rig: Rig, targets: dict[str, Target], clients: int = CONNECTIONS) -> dict[str, Load]:
    """Return each target's median over many short rounds."""
    loads: dict[str, list[Load]] = {name: [] for name in targets}
    for name in rig.track([*targets] * ROUNDS, "load"):
        loads[name].append(targets[name].drive(ROUND, clients=clients))
    return {name: typical(runs) for name, runs in loads.items()}


@contextlib.contextmanager
def missing(address: HostPort, table: str, rows: int, period: float) -> Iterator[None]:
    """Meanwhile, another client reads this many new rows in each period."""
    stop = threading.Event()

    def read() -> None:
        with connect(address) as connection:
            while not stop.wait(period):
                connection.table(table).rows([random.randbytes(8) for _ in range(rows)])

    with ThreadPoolExecutor() as threads:
        reader = threads.submit(read)
        try:
            yield
        finally:
            stop.set()
    reader.result()


def run(rig: Rig) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(rig.table(wide_rows()))
        proxy = stack.enter_context(rig.proxy())
        ours = thrift_target(rig, proxy.address, table)
        address, sizes = free_address(), (len(Client().get(table, key(0))), ours.reply_size)
        echo = [program(rig.folder, "load"), "echo", address.port, *sizes]
        stack.enter_context(Process(echo, address, rig.folder / "echo.log"))
        rivals = {
            "Redis GET": stack.enter_context(redis_target(rig, ours.reply_size)),
            "Palpatine": ours,
        }
        ours.drive(WARM_UP)
        alone = take_turns(rig, {"C echo loop": ours._replace(address=address)} | rivals)
        with missing(proxy.address, table, 1, 0.001):
            ours.drive(WARM_UP)
            beside = take_turns(rig, rivals)
    for suffix, loads in ("", alone), (BESIDE, beside):
        for name, load in loads.items():
            ratio = load.per_second / loads["Redis GET"].per_second
            yield {"server": name + suffix, "per_second": load.per_second, "to_redis": ratio}
