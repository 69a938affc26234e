"""Starting and stopping HBase and its gateways."""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import happybase
from thriftpy2.thrift import TException

from palpatine.config.hadoop import site_xml
from palpatine.config.units import HostPort

from .. import LabError
from ..processes import LOOPBACK, Process, free_address, wait_for

_POM = Path(__file__).with_name("pom.xml")
DEFAULT_VERSION, OLDEST_VERSION = "2.6.1", "2.0.6"
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_WITH_LOGGER = """<dependencies><dependency><groupId>org.slf4j</groupId>
<artifactId>slf4j-reload4j</artifactId><version>1.7.36</version></dependency>"""
_OPENED = "java.io java.nio sun.nio.ch java.lang java.lang.reflect jdk.internal.ref java.util"
_EXPORTED = "java.base/jdk.internal.misc java.base/sun.net.dns java.base/sun.net.util"
_JAVA_FLAGS = [
    *(f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in _OPENED.split()),
    *(f"--add-exports={name}=ALL-UNNAMED" for name in _EXPORTED.split()),
    "--add-opens=java.base/java.util.concurrent=ALL-UNNAMED",
    "--add-exports=java.security.jgss/sun.security.krb5=ALL-UNNAMED",
    "-Dorg.apache.hbase.thirdparty.io.netty.tryReflectionSetAccessible=true",
    "-XX:+UseParallelGC",
]
_LOGGING = """log4j.rootLogger=INFO,out
log4j.appender.out=org.apache.log4j.ConsoleAppender
log4j.appender.out.layout=org.apache.log4j.PatternLayout
log4j.appender.out.layout.ConversionPattern=%d %p %c{1} %m%n
"""
Properties = Mapping[str, object]


def missing_tools() -> list[str]:
    return [tool for tool in ("java", "javac", "mvn") if not shutil.which(tool)]


def maven(pom: Path, *arguments: str) -> None:
    if missing := missing_tools():
        raise LabError(f"real HBase needs a JDK (11 to 21) and Maven; not found: {missing}")
    done = subprocess.run(
        ["mvn", "-B", "-q", "-f", pom, *arguments], capture_output=True, text=True
    )
    if done.returncode:
        raise LabError(f"Maven failed:\n{done.stdout[-3000:]}{done.stderr[-1000:]}")


def fetch_jars(cache: Path) -> Path:
    """Return a folder that holds the jars of a gateway and its HBase, downloading them once."""
    return _fetch(cache, os.environ.get("HBASE_GATEWAY_VERSION") or DEFAULT_VERSION)


def server_jars(jars: Path, version: str | None = None) -> Path:
    """The same for the master and region servers, which HBASE_VERSION may give another release."""
    version = version or os.environ.get("HBASE_VERSION")
    if not version or (jars / f"hbase-server-{version}.jar").exists():
        return jars
    return _fetch(jars.parent, version, servers_only=True)


def _fetch(cache: Path, version: str, servers_only: bool = False) -> Path:
    pom = _POM.read_text().replace(f">{DEFAULT_VERSION}<", f">{escape(version)}<")
    if servers_only:
        pom = pom.replace("hbase-thrift", "hbase-server")
    if servers_only and not re.match(r"2\.[0-4]\.", version):  # Later releases bring no logger.
        pom = pom.replace("<dependencies>", _WITH_LOGGER)
    jars = cache.absolute() / f"jars-{hashlib.sha256(pom.encode()).hexdigest()[:8]}"
    with alone_in(cache):
        if not jars.exists():
            partial = jars.with_suffix(".partial")
            partial.mkdir(exist_ok=True)
            (partial / _POM.name).write_text(pom)
            maven(partial / _POM.name, _COPY_JARS, "-DincludeScope=runtime", "-DoutputDirectory=.")
            partial.rename(jars)
    return jars


@contextlib.contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Wait for any other process that is building in this folder."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


class Cluster:
    """ZooKeeper, a master and a region server in one process, and any number of gateways."""

    def __init__(self, jars: Path, folder: Path, properties: Properties | None = None) -> None:
        self.jars, self.folder = jars, folder.absolute()
        self.coprocessor: Path | None = None  # its jar, if it is loaded
        self.hadoop_properties: dict[str, object] = {}  # Hadoop reads none from HBase's file.
        self.java_flags = list(_JAVA_FLAGS)
        self.processes: list[Process] = []
        self.feeds: tuple[HostPort, ...] = ()  # where the coprocessor reports, if it is loaded
        self._zookeeper = free_address()
        self.properties: dict[str, object] = {
            "hbase.cluster.distributed": "false",
            "hbase.rootdir": f"file://{self.folder}/data",
            "hbase.tmp.dir": self.folder / "tmp",
            "hbase.fs.tmp.dir": self.folder / "tmp" / "staging",
            "hbase.unsafe.stream.capability.enforce": "false",
            "hbase.wal.provider": "filesystem",
            "hbase.zookeeper.quorum": LOOPBACK,
            "hbase.zookeeper.property.clientPort": self._zookeeper.port,
            "hbase.zookeeper.property.dataDir": self.folder / "zookeeper",
            # The standalone default is 10 s, which a busy machine can exceed.
            "zookeeper.session.timeout.localHBaseCluster": 120_000,
            "hbase.zookeeper.property.maxSessionTimeout": 120_000,
            "hbase.master.hostname": "localhost",
            "hbase.unsafe.regionserver.hostname": "localhost",
            "hbase.master.wait.on.regionservers.timeout": 500,
            "hbase.master.wait.on.regionservers.interval": 200,
            "hbase.regionserver.msginterval": 500,
            "hbase.procedure.remote.dispatcher.delay.msec": 10,
            "hbase.client.pause": 30,
            "hbase.regionserver.thrift.ipaddress": LOOPBACK,
            "hbase.thrift.info.port": -1,
            **{f"hbase.{role}.port": 0 for role in ("master", "regionserver")},
            **{f"hbase.{role}.info.port": -1 for role in ("master", "regionserver")},
            **{f"hbase.{role}.ipc.address": LOOPBACK for role in ("master", "regionserver")},
            **(properties or {}),
        }

    def java(
        self,
        name: str,
        *arguments: object,
        extra: Properties | None = None,
        classpath: Sequence[Path] = (),
    ) -> list[object]:
        """Return a command that runs with this cluster's settings, by default as a client."""
        conf = self.folder / f"conf-{name}"
        conf.mkdir(parents=True, exist_ok=True)
        (conf / "hbase-site.xml").write_text(site_xml({**self.properties, **(extra or {})}))
        (conf / "core-site.xml").write_text(site_xml(self.hadoop_properties))
        (conf / "log4j.properties").write_text(_LOGGING)
        places = ":".join(map(str, [conf, *(classpath or [self.jars / "*"])]))
        return ["java", *self.java_flags, "-cp", places, *arguments]

    def server(
        self,
        name: str,
        *arguments: object,
        extra: Properties | None = None,
        jar: Path | None = None,
    ) -> list[object]:
        """The same for one of HBase's servers. `jar` takes the place of the coprocessor's.

        Releases before 2.4 need Java 8. HBASE_JAVA_8 names its `java` program.
        """
        jar = jar or self.coprocessor
        classpath = [server_jars(self.jars) / "*", *([jar] if jar else [])]
        command = self.java(name, *arguments, extra=extra, classpath=classpath)
        if java_8 := os.environ.get("HBASE_JAVA_8"):
            return [java_8, *(word for word in command[1:] if not str(word).startswith("--add-"))]
        return command

    def start_master(self) -> Process:
        command = self.server("hbase", "-Xmx2g", "org.apache.hadoop.hbase.master.HMaster", "start")
        self.master = self._start(command, self._zookeeper, "hbase")
        return self.master

    @property
    def key(self) -> str:
        """How another cluster names this one as its peer."""
        return f"{self._zookeeper}:/hbase"

    def start_gateway(
        self,
        service: int,
        *flags: str,
        address: HostPort | None = None,
        properties: Properties | None = None,
    ) -> Process:
        """Return at once. `wait` on the result."""
        address = address or free_address()
        name = f"thrift{service}-{address.port}"
        main = f"org.apache.hadoop.hbase.thrift{'2' if service == 2 else ''}.ThriftServer"
        arguments = ["-Xmx1500m", main, "-p", address.port, *flags, "start"]
        return self._start(self.java(name, *arguments, extra=properties), address, name)

    def await_tables(self, thrift1: Process) -> None:
        """An open port does not show that the master is ready. Creating a table does."""

        def create() -> bool:
            self.master.wait()
            connection = happybase.Connection(*thrift1.wait().address, timeout=60_000)
            with contextlib.closing(connection), contextlib.suppress(TException):
                if b"palpatine_ready" not in connection.tables():
                    connection.create_table("palpatine_ready", {"f": {}})
                connection.delete_table("palpatine_ready", disable=True)
                return True
            return False

        wait_for(create, f"HBase to start (its logs are in {self.folder})", 180)

    def kill(self) -> None:
        for process in self.processes:
            process.kill()

    def _start(self, command: list[object], address: HostPort, name: str) -> Process:
        self.processes.append(Process(command, address, self.folder / f"{name}.log"))
        return self.processes[-1]


@contextlib.contextmanager
def running(cluster: Cluster) -> Iterator[tuple[Process, Process]]:
    """Start HBase with a gateway of each service, and yield those."""
    try:
        cluster.start_master()
        thrift1, thrift2 = cluster.start_gateway(1), cluster.start_gateway(2)
        cluster.await_tables(thrift1)
        yield thrift1, thrift2.wait()
    finally:
        cluster.kill()
