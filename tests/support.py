"""Clients for the tests. They encode with thriftpy2, which shares no code with the proxy."""

import contextlib
import http.client
import os
import random
import socket
import subprocess
import sys
import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import happybase
import pytest
import trustme
from thriftpy2.protocol.binary import TBinaryProtocol
from thriftpy2.protocol.compact import TCompactProtocol
from thriftpy2.thrift import TApplicationException
from thriftpy2.transport.memory import TMemoryBuffer

from palpatine.lab.gateway.handler import SERVICE, idl
from palpatine.lab.processes import family, wait_for
from palpatine.proxy.wire.writer import Writer

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
DIALECTS = [
    {"transport": transport, "protocol": protocol}
    for transport in ("buffered", "framed")
    for protocol in ("binary", "compact")
]
background = ThreadPoolExecutor(64).submit


Port = namedtuple("Port", "address")  # Stands for a server where only its address is known.


def suit_to_tests(cluster):
    """Real HBase starts quickly, and keeps a test's connection however slow its other steps are."""
    cluster.java_flags.append("-XX:TieredStopAtLevel=1")
    cluster.properties["hbase.thrift.server.socket.read.timeout"] = 3_600_000


def connect(server, **options):
    return happybase.Connection(*server.address, **{"timeout": 30_000, **options})


def delete_for_a_while(client):
    """Delete row r1 with a `_ttl`, at a time that the server picks: the lapse is not known well."""
    delete, attributes = [idl.Mutation(True, b"f:v")], {b"_ttl": (1).to_bytes(8)}
    assert client.call("mutateRow", b"t", b"r1", delete, attributes) is None


def knows_of_the_lapse(gateway, client):
    """Whether a `Raw` client's reads of the row reach HBase, as they must until it has lapsed."""
    before = gateway.calls["getRow"]
    assert [client.call("getRow", b"t", b"r1", {}) for _ in range(3)] == [[]] * 3
    return gateway.calls["getRow"] - before == 3


def worker_of(proxy, client):
    """Return the process that serves a client's socket, once one has it. It needs Linux."""
    ends = [f"0100007F:{port:04X}" for _, port in (client.getpeername(), client.getsockname())]

    def owner():
        lines = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
        names = {f"socket:[{line[9]}]" for line in lines if line[1:3] == ends}
        for pid in family(proxy.popen.pid)[1:]:
            for file in Path(f"/proc/{pid}/fd").iterdir():
                with contextlib.suppress(OSError):
                    if os.readlink(file) in names:
                        return pid
        return None

    return wait_for(owner, "a worker to take the connection")


def on_each_worker(proxy, workers, open=connect):
    """Return as many connections, of happybase's or `Raw`, one to each worker, in a fixed order."""
    if workers == 1:
        return [open(proxy)]
    if sys.platform != "linux":
        pytest.skip("telling workers apart needs /proc")
    found = {}

    def another():
        client = open(proxy)
        ours = client.socket if isinstance(client, Raw) else client.transport.sock
        found.setdefault(worker_of(proxy, ours), client)
        return len(found) == workers

    wait_for(another, "a connection to each worker")
    return [found[pid] for pid in sorted(found)]


def protocol_for(buffer, compact=False, old=False):
    if compact:
        return TCompactProtocol(buffer, decode_response=False)
    return TBinaryProtocol(buffer, strict_write=not old, decode_response=False)


def pack(name, payload, kind=1, sequence=0, framed=False, **dialect):
    buffer = TMemoryBuffer()
    protocol = protocol_for(buffer, **dialect)
    protocol.write_message_begin(name, kind, sequence)
    payload.write(protocol)
    data = buffer.getvalue()
    return len(data).to_bytes(4) + data if framed else data


def call_bytes(name, *arguments, service=SERVICE, **options):
    return pack(name, getattr(service, f"{name}_args")(*arguments), **options)


def read_reply(source, service=SERVICE, compact=False):
    """Return (sequence id, result or exception)."""
    protocol = protocol_for(source, compact)
    name, kind, sequence = protocol.read_message_begin()
    name = name.decode() if isinstance(name, bytes) else name
    result = TApplicationException() if kind == 3 else getattr(service, f"{name}_result")()
    result.read(protocol)
    if kind == 3:
        return sequence, result
    return sequence, next((value for value in vars(result).values() if value is not None), None)


class Raw:
    """A socket on which a test chooses every byte."""

    def __init__(self, server, service=SERVICE, framed=False, compact=False, old=False, tls=None):
        self.socket = socket.create_connection(server.address, 30)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._file = self.socket.makefile("rb")
        self._options = {"service": service, "framed": framed, "compact": compact, "old": old}

    def pack(self, name, *arguments, sequence=0):
        return call_bytes(name, *arguments, sequence=sequence, **self._options)

    def read(self, size):
        data = self._file.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def reply(self):
        if self._options["framed"]:
            self.read(4)
        return read_reply(self, self._options["service"], self._options["compact"])

    def call(self, name, *arguments):
        self.socket.sendall(self.pack(name, *arguments, sequence=300))
        sequence, result = self.reply()
        assert sequence == 300
        return result

    def close(self):
        self._file.close()
        self.socket.close()


def post(server, body, headers=None, path="/"):
    with contextlib.closing(http.client.HTTPConnection(*server.address, timeout=30)) as connection:
        connection.request("POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def written(codec, *steps):
    """Bytes that no encoder would write. Each step is a method of `Writer` and its arguments."""
    writer = Writer(codec)
    for name, *arguments in steps:
        getattr(writer, name)(*arguments)
    return writer.take()


def put(column, value):
    return [idl.Mutation(False, column, value)]


def value_of(results):
    return results[0].columns[b"f:v"].value


class Gate:
    """Holds up the first matching call in an embedded gateway, before or after it acts."""

    def __init__(self, gateway, method, after=True, then=None):
        self.reached, self._open = threading.Event(), threading.Event()
        earlier = gateway.intercept

        def intercept(name, arguments, perform):
            if name != method or self.reached.is_set():
                return earlier(name, arguments, perform)
            result = perform() if after else None
            self.reached.set()
            self._open.wait(30)
            if then:
                raise then
            return result if after else perform()

        gateway.intercept = intercept

    def wait(self):
        assert self.reached.wait(10)

    def open(self):
        self._open.set()


def outcomes(proxy, **labels):
    """Rows read so far, by outcome, leaving out the zeros."""
    total = proxy.metrics()
    names = ("hit", "prefetch_hit", "joined", "miss", "bypass")
    return {name: n for name in names if (n := total("reads_total", outcome=name, **labels))}


def palpatine(*arguments, status=0):
    """Run the command line, and return what it printed."""
    command = [sys.executable, "-m", "palpatine.cli", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode != 0) == bool(status), done.stdout + done.stderr
    return done.stdout + done.stderr if status else done.stdout


def pytest_uncompiled(test):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "lab" / "uncompiled")}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout + done.stderr


def write_trace(path, rows, step=0.01):
    """Each is a key, or (client, table, key)."""
    rows = (row if isinstance(row, tuple) else (1, "t", row) for row in rows)
    lines = (f"{n * step:.3f},{c},get,{t},{key},100\n" for n, (c, t, key) in enumerate(rows))
    path.write_text("time,client,op,table,row,size\n" + "".join(lines))
    return path


def sessions(count, paths=40, length=5, seed=1):
    """Keys that recur in runs."""
    r = random.Random(seed)
    runs = [[f"{r.getrandbits(48):012x}" for _ in range(length)] for _ in range(paths)]
    return [key for _ in range(count) for key in r.choice(runs)]


def settle(proxy):
    wait_for(lambda: not proxy.metric("prefetch_calls_in_flight"), "prefetches to land")


def secure_redis(folder, address):
    """Return the options of a Redis with TLS and a password, and a proxy's settings for it."""
    authority, ca, pem = trustme.CA(), folder / "ca.pem", folder / "redis.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    options = ["--port", 0, "--tls-port", address.port, "--tls-auth-clients", "no"]
    options += ["--tls-cert-file", pem, "--tls-key-file", pem, "--requirepass", "p@ss"]
    return options, [f"redis.tls_ca={ca}", "redis.password=p@ss"]


def await_feed(proxy, state=1):
    wait_for(lambda: proxy.metric("feed_up") == state, f"feed_up to be {state}", 60)
