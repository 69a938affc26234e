"""The programs in `c/`: a load generator, and two relays. Each is compiled on first use."""

import contextlib
import itertools
import mmap
import struct
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from ctypes import Array, c_double
from pathlib import Path
from typing import NamedTuple

from palpatine.config.units import HostPort

from .. import LabError
from ..processes import Process, free_address, need

CONNECTIONS = 32
Script = tuple[float, Sequence[bytes]]  # a weight, and requests to send in order
_seeds = itertools.count(1)


def program(folder: Path, name: str) -> Path:
    if not (built := folder / name).exists():
        need("cc")
        source = Path(__file__).with_name("c") / f"{name}.c"
        done = subprocess.run(["cc", "-O2", "-o", built, source], capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"cannot compile {source}, which needs Linux:\n{done.stderr[-2000:]}")
    return built


def write_scripts(path: Path, scripts: Iterable[Script]) -> Path:
    with path.open("wb") as file:
        for weight, requests in scripts:
            for place, request in enumerate(requests):
                file.write(struct.pack("=dI", 0 if place else weight, len(request)) + request)
    return path


class Load(NamedTuple):
    calls: float
    per_second: float
    median: float
    p99: float
    worst: float


class Target(NamedTuple):
    """A server, and what the load generator sends to it."""

    address: HostPort
    scripts: Path
    reply_size: int = 0  # 0: Thrift results of any size

    def drive(self, seconds: float, rate: float = 0, clients: int = CONNECTIONS) -> Load:
        """No two runs draw the same scripts, so there is no order of draws for a proxy to learn."""
        command = [program(self.scripts.parent, "load"), "drive", *self.address, self.scripts]
        command += [self.reply_size, clients, seconds, rate, next(_seeds)]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise LabError(
                f"the load generator for {self.scripts.name} {done.stderr or 'was killed'}"
            )
        return Load(*map(float, done.stdout.split()))


@contextlib.contextmanager
def relay(
    folder: Path, name: str, target: HostPort, *arguments: object
) -> Iterator[tuple[Process, "Array[c_double]"]]:
    """Run `delay` or `relay`. Yields it, and the numbers that it shares through a file."""
    address, numbers = free_address(), c_double * 2
    (path := folder / f"{name}-{address.port}").write_bytes(bytes(numbers()))
    with path.open("r+b") as file:
        shared = numbers.from_buffer(mmap.mmap(file.fileno(), 0))
    command = [program(folder, name), address.port, *target, path, *arguments]
    with Process(command, address, path.with_suffix(".log")) as process:
        yield process, shared
