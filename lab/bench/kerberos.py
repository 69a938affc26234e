"""Reads under each quality of protection, beside plain hits and a Kerberos gateway itself."""

import contextlib
import os
import random
import socket
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from palpatine.config.units import HostPort

from .. import LabError
from ..hbase.cluster import fetch_jars
from ..kerberos.clients import Mechanism, User
from ..kerberos.realm import Realm
from ..kerberos.secured import PROXY, SecuredCluster
from ..processes import Process, Proxy, wait_for
from .calls import Client, exchange, for_rows, key
from .hits import KEYS, wide_rows
from .native import CONNECTIONS, program
from .rig import Rig, Row

ROUNDS, ROUND, WARM_UP = 15, 0.3, 60  # rounds, the seconds of each, and rounds not counted
PLAIN, _TABLE = "Hits, no Kerberos", "rows"


class Crowd:
    """Clients of one server. Their requests are sealed before the clock starts, and their replies
    are only counted, so that the clients' own cryptography is no part of the figure."""

    def __init__(self, rig: Rig, sockets: list[socket.socket], seals: list[Any], size: int) -> None:
        self._rig, self._sockets, self._seals, self._size = rig, sockets, seals, size
        self._requests, self._rate = for_rows(Client().get(_TABLE, key(0)), KEYS), 1000.0

    def drive(self) -> float:
        each, path = 1 + int(ROUND * self._rate / len(self._sockets)), self._rig.folder / "sealed"
        frames = [seal(r) for seal in self._seals for r in random.choices(self._requests, k=each)]
        path.write_bytes(b"".join(frames))
        files = [connection.fileno() for connection in self._sockets]
        command = [program(self._rig.folder, "replay"), path, len(frames[0]), self._size, *files]
        done = subprocess.run(list(map(str, command)), pass_fds=files, capture_output=True)
        if done.returncode:
            raise LabError(f"the load generator {done.stderr.decode()}")
        self._rate = float(done.stdout)
        return self._rate


def _plain(rig: Rig, address: HostPort) -> Crowd:
    size = exchange(address, for_rows(Client().get(_TABLE, key(0)), KEYS))
    sockets = [rig.enter_context(socket.create_connection(address)) for _ in range(CONNECTIONS)]
    return Crowd(rig, sockets, [bytes] * CONNECTIONS, size)


def _frame(mechanism: Mechanism, call: bytes) -> bytes:
    sealed = mechanism.encode(call)[1]
    return len(call).to_bytes(4) + call if sealed is call else sealed


class Site(NamedTuple):
    """A secured HBase that holds the rows, and its gateways."""

    rig: Rig
    stack: contextlib.ExitStack
    user: User
    keytab: str  # the proxy's setting
    sasl: Process
    plain: Process
    http: Process

    def proxy(self, gateway: Process, *settings: str) -> Proxy:
        named = HostPort("localhost", gateway.wait().address.port)
        started = self.stack.enter_context(self.rig.proxy(*settings, upstream=named))
        wait_for(lambda: started.get("/readyz"), "the proxy")
        return started

    def logged_in(
        self, address: HostPort, service: str, qop: str, clients: int = CONNECTIONS
    ) -> Crowd:
        transports = [self.user.open(address, service, qop=qop) for _ in range(clients)]
        sockets = [self.stack.enter_context(transport._trans.sock) for transport in transports]
        seals = [partial(_frame, transport.sasl) for transport in transports]
        sockets[0].sendall(seals[0](Client().get(_TABLE, key(0))))
        with sockets[0].makefile("rb") as replies:
            size = len(replies.read(int.from_bytes(replies.read(4))))
        if size < 1000:
            raise LabError(f"{address} did not give the row")
        return Crowd(self.rig, sockets, seals, 4 + size)


@contextlib.contextmanager
def secured(rig: Rig) -> Iterator[Site]:
    with contextlib.ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(dir=rig.folder))
        realm = Realm(folder / "realm")
        stack.enter_context(realm.kdc)
        stack.enter_context(mock.patch.dict(os.environ, realm.environment))
        cluster = SecuredCluster(fetch_jars(rig.cache), folder / "secured", realm)
        stack.callback(cluster.kill)
        cluster.properties["hbase.thrift.server.socket.read.timeout"] = 600_000
        cluster.start_master()
        sasl = cluster.start_sasl(1, "auth-conf")
        plain, http = cluster.start_gateway(1), cluster.start_http(1)
        cluster.await_tables(sasl)
        with contextlib.closing(cluster.admin.connect(sasl.address, "hbase")) as connection:
            connection.create_table(_TABLE, {"f": {}})
            with connection.table(_TABLE).batch(batch_size=500) as batch:
                for row, cells in wide_rows():
                    batch.put(row, cells)
            connection.table("hbase:acl").put(_TABLE.encode(), {f"l:{PROXY}".encode(): b"C"})
        yield Site(rig, stack, cluster.admin, f"kerberos={realm.keytab(PROXY)}", sasl, plain, http)


def take_turns(rig: Rig, crowds: dict[str, Crowd]) -> dict[str, list[float]]:
    """Return each crowd's calls a second in each round."""
    rates: dict[str, list[float]] = {name: [] for name in crowds}
    for name in rig.track([*crowds] * ROUNDS, "load"):
        rates[name].append(crowds[name].drive())
    return rates


def run(rig: Rig) -> Iterator[Row]:
    with secured(rig) as site:
        caching = site.proxy(site.http, site.keytab)
        forwarding = site.proxy(site.http, site.keytab, "cache.size=0")
        with contextlib.closing(site.user.connect(caching.address, PROXY)) as reader:
            for start in range(0, KEYS, 500):
                reader.table(_TABLE).rows([key(number) for number in range(start, start + 500)])
        crowds = {PLAIN: _plain(rig, site.proxy(site.plain).address)}
        for qop in "auth", "auth-int", "auth-conf":
            crowds[f"Hits, {qop}"] = site.logged_in(caching.address, PROXY, qop)
        crowds["Direct, auth-conf"] = site.logged_in(site.sasl.address, "hbase", "auth-conf")
        crowds["Forwarded by doAs, auth-conf"] = site.logged_in(
            forwarding.address, PROXY, "auth-conf"
        )
        for name in rig.track([*crowds][-2:] * WARM_UP + [*crowds] * 2, "warming up"):
            crowds[name].drive()
        misses = caching.metric("reads_total", outcome="miss")
        rates = take_turns(rig, crowds)
        if caching.metric("reads_total", outcome="miss") > misses:
            raise LabError("some reads that were counted as hits missed")
    for name, measured in rates.items():
        ratios = [ours / theirs for ours, theirs in zip(measured, rates[PLAIN], strict=True)]
        rate, ratio = statistics.median(measured), statistics.median(ratios)
        yield {"reads": name, "per_second": rate, "to_plain": ratio}
