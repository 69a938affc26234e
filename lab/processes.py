"""Child processes on loopback, for the demo, the benchmarks and the tests."""

import contextlib
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

from prometheus_client.parser import text_string_to_metric_families

from palpatine.config.units import HostPort

from . import LabError

T = TypeVar("T")
LOOPBACK = "127.0.0.1"
# Below the ports that the kernel gives to outgoing connections, so none is taken by one meanwhile.
PORTS = range(10_000, 32_000)
_given: set[int] = set()
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def need(*tools: str) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise LabError(f"this run needs {', '.join(missing)} on the PATH")


def free_address() -> HostPort:
    while True:
        port = random.SystemRandom().choice(PORTS)
        if port not in _given and is_free(port):
            _given.add(port)
            return HostPort(LOOPBACK, port)


def is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def accepts(address: HostPort) -> bool:
    """Raises OSError if not."""
    socket.create_connection(address, 1).close()
    return True


def fetch(url: str) -> str:
    with _direct.open(url, timeout=10) as response:
        return str(response.read().decode())


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 15) -> T:
    deadline = time.monotonic() + timeout
    while True:
        with contextlib.suppress(OSError):
            if result := condition():
                return result
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(0.02)


class Process:
    """A server that is ready once it accepts connections at `address`."""

    def __init__(
        self, command: Sequence[object], address: HostPort, log: Path, shares_port: bool = False
    ) -> None:
        self._shares_port = shares_port
        self.command, self.address, self.log_path = [str(word) for word in command], address, log
        self.start()

    def start(self) -> None:
        if not (self._shares_port or is_free(self.address.port)):
            raise LabError(f"port {self.address.port} is in use")
        with self.log_path.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, process_group=0
            )

    def wait(self, timeout: float = 60) -> Self:
        try:
            wait_for(lambda: self._check() and self._ready(), self.log_path.stem, timeout)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        self.popen.terminate()
        try:
            self.popen.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def __enter__(self) -> Self:
        return self.wait()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _check(self) -> bool:
        if self.popen.poll() is not None:
            raise LabError(f"{self.log_path.stem} ended:\n{self.log[-3000:]}")
        return True

    def _ready(self) -> bool:
        return accepts(self.address)


class Proxy(Process):
    """`palpatine serve`, with its files in `folder`."""

    def __init__(
        self,
        folder: Path,
        upstream: HostPort | str,
        *settings: str,
        config: Path | None = None,
        module: str = "palpatine.cli",
        environment: Mapping[str, object] | None = None,
    ) -> None:
        address, self.admin = free_address(), free_address()
        command: list[object] = ["env", *(f"{k}={v}" for k, v in (environment or {}).items())]
        command += [sys.executable, "-m", module, "serve"]
        command += ["--listen", address, "--admin", self.admin, "--upstream", upstream]
        command += ["--config", config] if config else []
        for setting in (f"mining.model_file={folder / f'{address.port}.model'}", *settings):
            command += ["--set", setting]
        super().__init__(command, address, folder / f"proxy-{address.port}.log")

    def get(self, path: str) -> str:
        return fetch(f"http://{self.admin}{path}")

    def metrics(self) -> Callable[..., float]:
        """Scrape once. The result sums the samples of a name that have the labels given."""
        families = text_string_to_metric_families(self.get("/metrics"))
        samples = [sample for family in families for sample in family.samples]

        def total(name: str, **labels: str) -> float:
            named = [sample for sample in samples if sample.name in (name, f"palpatine_{name}")]
            if not named:
                raise LabError(f"there is no metric {name}")
            return sum(sample.value for sample in named if labels.items() <= sample.labels.items())

        return total

    def metric(self, name: str, **labels: str) -> float:
        return self.metrics()(name, **labels)

    def await_model(self) -> None:
        """Return once the miner has had every read so far."""
        time.sleep(0.3)
        wait_for(lambda: self.metric("mining_backlog_reads") == 0, "the miner", 120)

    def miner_pid(self) -> int:
        return int(re.findall(r"mining worker is process (\d+)", self.log)[-1])

    def worker_pid(self, slot: int) -> int:
        return int(re.findall(rf"worker {slot} is process (\d+)", self.log)[-1])

    def _ready(self) -> bool:
        return bool(self.get("/healthz"))


def clock_at(rate: float) -> dict[str, str]:
    """The environment in which all of a process's clocks run at this multiple of the host's."""
    if rate == 1:
        return {}
    need("faketime")
    ask = ["faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD"]
    library = subprocess.check_output(ask, text=True).strip()
    return {"LD_PRELOAD": library, "FAKETIME": f"+0 x{rate}", "FAKETIME_DONT_RESET": "1"}


def peak_memory(pid: int) -> int:
    """The most bytes that a process has had resident. It needs Linux."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def family(pid: int) -> list[int]:
    """A process and its descendants. It needs Linux."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for each in lists for child in each.read_text().split()]
    return [pid, *(member for child in children for member in family(child))]


def cpu_seconds(pids: Sequence[int]) -> float:
    """User and system time, with that of children which have ended."""
    rows = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(ticks) for row in rows for ticks in row[11:15]) / os.sysconf("SC_CLK_TCK")


def redis(
    folder: Path, *options: object, address: HostPort | None = None, program: str = "redis-server"
) -> Process:
    address = address or free_address()
    command = [program, "--bind", LOOPBACK, "--port", address.port, "--save", ""]
    return Process([*command, "--dir", folder, *options], address, folder / "redis.log")
