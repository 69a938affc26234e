"""HBase as it is deployed: ZooKeeper, a master and region servers, each in its own process."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from .. import LabError
from ..processes import LOOPBACK, Process, free_address, wait_for
from .cluster import Cluster, Properties

SERVERS = 3
_REGION_SERVER = "org.apache.hadoop.hbase.regionserver.HRegionServer"
_SESSION_MILLIS = 40_000
_POLL = 0.2


class Operator:
    """A Java client that does what Thrift cannot. Operator.java lists its commands."""

    def __init__(self, cluster: Cluster) -> None:
        source = Path(__file__).with_name("Operator.java")
        command = list(map(str, cluster.java("operator", "-Xmx256m", source)))
        self._turn = threading.Lock()
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def __call__(self, *words: object) -> str:
        asked, answers, said = self._process.stdin, self._process.stdout, list[str]()
        assert asked
        assert answers
        with self._turn:
            print(*words, file=asked, flush=True)
            while (line := answers.readline()) and not line.startswith(("=", "!")):
                said = [*said[-30:], line]
        if not line.startswith("="):
            raise LabError(f"{' '.join(map(str, words))}: {line[1:] or ''.join(said)}")
        return line[1:].strip()

    def regions(self, table: str) -> dict[str, int]:
        """The port of each open primary region's server, by the region's first key."""
        pairs = (word.split("@") for word in self("regions", table).split() if word[-1] != "*")
        return {start: int(port) for start, port in sorted(pairs)}

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()


class Distributed(Cluster):
    def __init__(self, jars: Path, folder: Path, properties: Properties | None = None) -> None:
        own = {
            "hbase.cluster.distributed": "true",
            "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
            "zookeeper.session.timeout": _SESSION_MILLIS,
            "hbase.master.wait.on.regionservers.mintostart": SERVERS,
            "hbase.hfile.compaction.discharger.interval": 500,
            "hbase.procedure.remote.dispatcher.threadpool.size": 16,
            "hbase.client.retries.number": 30,
        }
        super().__init__(jars, folder, own | dict(properties or {}))
        self.servers: dict[int, Process] = {}  # those that are running, by port

    @cached_property
    def operator(self) -> Operator:
        return Operator(self)

    def start_master(self) -> Process:
        """Start ZooKeeper and the region servers too."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (config := self.folder / "zoo.cfg").write_text(
            f"dataDir={self.folder / 'zookeeper'}\nclientPort={self._zookeeper.port}\n"
            f"clientPortAddress={LOOPBACK}\nadmin.enableServer=false\nmaxClientCnxns=0\n"
            f"maxSessionTimeout={_SESSION_MILLIS}\nforceSync=no\n"
        )
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        self._start(self.java("zookeeper", "-Xmx128m", main, config), self._zookeeper, "zookeeper")
        main, address = "org.apache.hadoop.hbase.master.HMaster", free_address()
        extra = {"hbase.master.port": address.port}
        command = self.server("master", "-Xmx512m", main, "start", extra=extra)
        self.master = self._start(command, address, "master")
        for _ in range(SERVERS):
            self._launch()
        return self.master

    def add_server(self, properties: Properties | None = None, jar: Path | None = None) -> int:
        """Return its port once it has joined. It may have its own properties, and another jar."""
        port = self._launch(properties, jar)
        self.servers[port].wait(120)
        wait_for(lambda: self._lists(port), "a server to join", 120)
        self.await_regions("hbase:meta", 1)  # Every server is asked, so this one must answer.
        return port

    def stop_server(self, port: int) -> None:
        """It closes its regions and leaves, and the master then opens them elsewhere."""
        self.operator("stop", port)
        self.servers.pop(port).popen.wait(120)
        self._await_departure(port)

    def kill_server(self, port: int) -> None:
        """Nothing is reassigned until `expire`, or until its ZooKeeper session ends."""
        self.servers.pop(port).kill()

    def expire(self, port: int) -> None:
        self.operator("expire", port)
        self._await_departure(port)

    def await_regions(self, table: str, count: int) -> None:
        def opened() -> bool:
            time.sleep(_POLL)
            with contextlib.suppress(LabError):
                return len(self.operator.regions(table)) == count
            return False

        wait_for(opened, f"the regions of {table} to open", 120)

    def kill(self) -> None:
        super().kill()
        if "operator" in vars(self):
            self.operator.close()

    def _await_departure(self, port: int) -> None:
        wait_for(lambda: not self._lists(port), "a server to leave", 120)

    def _lists(self, port: int) -> bool:
        time.sleep(_POLL)
        return str(port) in self.operator("servers").split()

    def _launch(self, properties: Properties | None = None, jar: Path | None = None) -> int:
        address = free_address()
        extra = {"hbase.regionserver.port": address.port, **(properties or {})}
        name = f"server-{address.port}"
        command = self.server(name, "-Xmx768m", _REGION_SERVER, "start", extra=extra, jar=jar)
        self.servers[address.port] = self._start(command, address, name)
        return address.port


@contextlib.contextmanager
def running(cluster: Distributed) -> Iterator[Process]:
    """Start the cluster, with its balancer off, and yield a Thrift1 gateway."""
    try:
        cluster.start_master()
        gateway, operator = cluster.start_gateway(1), cluster.operator
        cluster.await_tables(gateway)
        operator("stop-balancing")
        yield gateway
    finally:
        cluster.kill()


@contextlib.contextmanager
def paused(pid: int) -> Iterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)
