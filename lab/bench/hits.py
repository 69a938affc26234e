"""Hits beside Redis, under a load generator written in C."""

import contextlib
import random
import shutil
import socket
import statistics
import subprocess
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from palpatine.config.units import HostPort
from palpatine.proxy.wire.binary import BINARY
from palpatine.proxy.wire.codec import MAP, STRING, UNLIMITED
from palpatine.proxy.wire.framing import Dialect, Splitter
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.values import Struct

from .. import LabError
from ..processes import Process, free_address, redis
from .rig import Rig, Row
from .scratch import Cells, connect

KEYS, CONNECTIONS = 5000, 32
_ROUNDS, _SECONDS, WARM_UP = 25, 0.4, 4
_DIALECT = Dialect(BINARY, framed=False)


class Load(NamedTuple):
    per_second: float
    median: float
    p99: float
    worst: float


class Target(NamedTuple):
    program: Path
    address: HostPort
    requests: Path
    request_size: int
    reply_size: int

    def drive(self, seconds: float = _SECONDS, rate: float = 0, clients: int = CONNECTIONS) -> Load:
        sizes = self.request_size, self.reply_size, clients, seconds, rate
        command = [self.program, "drive", self.address.port, self.requests, *sizes]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"the load generator failed: {done.stderr}")
        return Load(*map(float, done.stdout.split()))


def need(*tools: str) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise LabError(f"this benchmark needs {', '.join(missing)}")


def generator(rig: Rig) -> Path:
    program = rig.folder / "load"
    if not program.exists():
        need("cc")
        subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_name("load.c")], check=True)
    return program


def key(number: int) -> bytes:
    return b"row%07d" % number


def hot_rows() -> Iterator[tuple[bytes, Cells]]:
    """Ten cells of 100 bytes each."""
    return ((key(n), {b"f:c%d" % c: bytes(100) for c in range(10)}) for n in range(KEYS))


def get_row(table: str, row: bytes) -> bytes:
    """The call that happybase sends."""
    args: Struct = {1: (STRING, table.encode()), 2: (STRING, row), 4: (MAP, (STRING, STRING, []))}
    call = Message.call(BINARY, b"getRowWithColumns", args)
    return b"".join(_DIALECT.pack(call, call.sequence))


def exchange(address: HostPort, requests: Sequence[bytes]) -> int:
    """Send each Thrift call in turn, and return the size of the last reply."""
    splitter, size = Splitter(_DIALECT, UNLIMITED), 0
    with socket.create_connection(address) as connection:
        for request in requests:
            connection.sendall(request)
            size = 0
            while not splitter.next():
                if not splitter.ready:
                    if not (data := connection.recv(2**20)):
                        raise LabError(f"{address} hung up")
                    splitter.buf += data
                    size += len(data)
    return size


def _target(rig: Rig, address: HostPort, requests: Sequence[bytes], reply_size: int) -> Target:
    (path := rig.folder / f"requests-{address.port}").write_bytes(b"".join(requests))
    return Target(generator(rig), address, path, len(requests[0]), reply_size)


def thrift_target(rig: Rig, address: HostPort, table: str) -> Target:
    """Read every hot row once, so that the next read of each is a hit."""
    requests = [get_row(table, key(number)) for number in range(KEYS)]
    return _target(rig, address, requests, exchange(address, requests))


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
        yield _target(rig, server.address, requests, len(b"$%d\r\n\r\n" % size) + size)


def take_turns(rig: Rig, targets: dict[str, Target], rate: float = 0) -> dict[str, Load]:
    """Return each target's median over many short rounds."""
    loads: dict[str, list[Load]] = {name: [] for name in targets}
    for name in rig.track([*targets] * _ROUNDS, "load"):
        loads[name].append(targets[name].drive(rate=rate))
    return {
        name: Load(*map(statistics.median, zip(*runs, strict=True))) for name, runs in loads.items()
    }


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
        table = stack.enter_context(rig.table(hot_rows()))
        proxy = stack.enter_context(rig.proxy())
        ours = thrift_target(rig, proxy.address, table)
        address = free_address()
        echo = [ours.program, "echo", address.port, ours.request_size, ours.reply_size]
        stack.enter_context(Process(echo, address, rig.folder / "echo.log"))
        targets = {
            "C echo loop": ours._replace(address=address),
            "Redis GET": stack.enter_context(redis_target(rig, ours.reply_size)),
            "Palpatine": ours,
        }
        ours.drive(WARM_UP)
        loads = take_turns(rig, targets)
        with missing(proxy.address, table, 16, 0.02):
            ours.drive(WARM_UP)
            loads |= take_turns(rig, {"Palpatine, beside a client that misses": ours})
    for name, load in loads.items():
        ratio = load.per_second / loads["Redis GET"].per_second
        yield {"server": name, "per_second": load.per_second, "to_redis": ratio}
