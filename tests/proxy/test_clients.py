"""Limits, pipelining, HTTP and TLS."""

import http.server
import signal
import socket
import ssl
import threading
import time

import pytest
import trustme
from thriftpy2.transport.memory import TMemoryBuffer

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import free_address, wait_for
from palpatine.proxy.wire.codec import BINARY, CALL, LIST, STRING, STRUCT
from tests.support import (
    Raw,
    background,
    call_bytes,
    connect,
    outcomes,
    pack,
    post,
    put,
    read_reply,
    value_of,
    written,
)


@pytest.mark.parametrize("dialect", [{}, {"framed": True}, {"compact": True}], ids=str)
def test_pipelined_calls_are_answered_in_order(gateway, serve, dialect):
    client = Raw(serve(gateway, "limits.pipeline=3"), **dialect)
    calls = []
    for number in range(50):
        calls.append(("mutateRow", b"t", b"r1", put(b"f:v", b"%d" % number), {}))
        calls += [("getRow", b"t", b"r1", {})] * 5
    client.socket.sendall(b"".join(client.pack(*call, sequence=n) for n, call in enumerate(calls)))
    client.socket.shutdown(1)
    for number, call in enumerate(calls):
        sequence, result = client.reply()
        assert sequence == number
        assert (
            result is None if call[0] == "mutateRow" else value_of(result) == b"%d" % (number // 6)
        )


def test_a_call_may_arrive_a_byte_at_a_time(gateway, serve):
    client = Raw(serve(gateway))
    for _ in range(2):
        for byte in client.pack("getRow", b"t", b"r1", {}):
            client.socket.sendall(bytes([byte]))
            time.sleep(0.001)
        assert value_of(client.reply()[1]) == b"old"


@pytest.mark.parametrize(
    ("body", "limit"),
    [
        (b"\x0b\0\1" + b"\x7f\xff\xff\xff", "message"),
        (written(BINARY, ("field", LIST, 1, 0), ("list_header", STRING, 2**30)), "container"),
        (written(BINARY, ("field", STRUCT, 1, 0)) * 100, "nesting"),
    ],
    ids=["message", "container", "nesting"],
)
def test_a_call_past_a_limit_is_refused_by_name(gateway, serve, body, limit):
    client = Raw(serve(gateway))
    client.socket.sendall(
        written(BINARY, ("header", b"getRow", CALL, bytes(4))) + body + bytes(5_000_000)
    )
    assert f"limits.{limit}" in str(client.reply()[1].message)
    assert not gateway.calls["getRow"]


def test_one_client_too_many_is_told_why(gateway, serve):
    proxy = serve(gateway, "limits.connections=1")
    first = connect(proxy)
    first.tables()
    with pytest.raises(Exception, match=r"limits\.connections"):
        connect(proxy).tables()
    assert post(proxy, call_bytes("getTableNames"))[0] == 503
    assert first.tables() == [b"t"]


def test_what_is_too_large_to_keep_is_still_served(gateway, serve):
    proxy = serve(gateway, "cache.max_row=1KB", "limits.batch_rows=2", "limits.scanners=1")
    t, big = connect(proxy).table("t"), {b"f:v": bytes(300_000)}
    t.put(b"big", big)
    assert [t.row(b"big"), t.rows([b"big"])[0][1], len(t.rows([b"r1"] * 3))] == [big, big, 3]
    assert outcomes(proxy) == {"miss": 2, "bypass": 3}
    client = Raw(proxy)
    opened = [client.call("scannerOpenWithScan", b"t", idl.TScan(reversed=True), {}) for _ in "ab"]
    assert "limits.scanners" in str(opened[1])


def test_a_large_batch_invalidates_every_row_and_a_large_scan_arrives_whole(gateway, serve):
    proxy = serve(gateway)
    t, value = connect(proxy, timeout=120_000).table("t"), {b"f:v": bytes(2000)}
    keys = [b"r%d" % number for number in range(10_000)]
    t.rows(keys[:50] + keys[-50:])
    with t.batch() as batch:
        for key in keys:
            batch.put(key, value)
    assert t.rows(keys[:50] + keys[-50:]) == [(key, value) for key in keys[:50] + keys[-50:]]
    compact = connect(proxy, protocol="compact", timeout=120_000).table("t")
    assert dict(compact.scan(batch_size=10_000)) == dict.fromkeys(keys, value)


@pytest.mark.parametrize("size", [50_000, 1_000_000])
def test_a_client_that_does_not_read_gets_back_pressure(gateway, serve, size):
    proxy = serve(gateway)
    connect(proxy).table("t").put(b"big", {b"f:v": bytes(size)})
    client, count = Raw(proxy), 200_000_000 // size
    client.call("getRow", b"t", b"big", {})
    sending = background(client.socket.sendall, client.pack("getRow", b"t", b"big", {}) * count)
    time.sleep(1)
    assert outcomes(proxy)["hit"] < count / 4
    assert all(len(value_of(client.reply()[1])) == size for _ in range(count))
    sending.result()


def test_http_clients_share_the_cache_unless_they_say_who_they_are(gateway, serve):
    proxy, read = serve(gateway), call_bytes("getRow", b"t", b"r1", {}, sequence=7)

    def value(**options):
        sequence, result = read_reply(TMemoryBuffer(post(proxy, read, **options)[1]))
        assert sequence == 7
        return value_of(result)

    assert value() == value() == b"old"
    assert value(headers={"doAs": "a"}) == value(path="/?doAs=a") == value(headers={"Cookie": "a"})
    assert outcomes(proxy) == {"miss": 1, "hit": 1, "bypass": 3}
    write = call_bytes("mutateRow", b"t", b"r1", put(b"f:v", big := bytes(400_000)), {})
    post(proxy, write, headers={"Authorization": "Basic YTpi"})
    assert value() == big
    assert post(proxy, b"not Thrift at all")[0] == 400
    assert post(proxy, b"", headers={"Content-Length": str(2**40)})[0] == 413


def test_a_gateway_that_wants_credentials_is_sent_each_callers_own(serve):
    class Guarded(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            user = self.headers["Authorization"] or self.headers["Cookie"]
            cells = idl.Hbase.get_result(
                [idl.TCell(f"{user} as {self.headers['doAs']}".encode(), 1)]
            )
            body = pack("get", cells, kind=2) if user else b""
            self.send_response(200 if user else 401)
            self.send_header("Set-Cookie" if user else "WWW-Authenticate", "Negotiate=x")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with http.server.ThreadingHTTPServer(address := free_address(), Guarded) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        proxy = serve(address, "upstream.transport=http")
        read = call_bytes("get", b"t", b"r", b"f", {})
        for user in "a", "b":
            assert (
                f"{user} as c".encode()
                in post(proxy, read, {"Authorization": user, "doAs": "c"})[1]
            )
        status, _, headers = post(proxy, read)
        assert (status, headers["WWW-Authenticate"]) == (401, "Negotiate=x")
        server.shutdown()


@pytest.mark.parametrize("transport", ["framed", "http"])
def test_tls_on_both_sides_is_verified(gateway, serve, tmp_path, transport):
    authority, trusted = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(trusted)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "c.pem"
    )
    far = serve(gateway, f"listen.tls_cert={tmp_path / 'c.pem'}")
    client = Raw(far, tls=ssl.create_default_context(cafile=trusted))
    client.call("mutateRow", b"t", b"r1", put(b"f:v", big := bytes(3_000_000)), {})
    options = ["upstream.tls=on", f"upstream.transport={transport}"]
    near = serve(far, *options, f"upstream.tls_ca={trusted}")
    assert connect(near).table("t").row(b"r1") == {b"f:v": big}
    untrusting = serve(far, *options, ready=False)
    misnamed = serve(
        f"localhost:{far.address.port}", *options, f"upstream.tls_ca={trusted}", ready=False
    )
    for proxy in untrusting, misnamed:
        with pytest.raises(Exception, match="certificate is not trusted"):
            connect(proxy).tables()
    with pytest.raises(OSError, match=r"EOF|reset"):
        Raw(near, tls=ssl.create_default_context(cafile=trusted))
    wait_for(lambda: "listen.tls_cert is not set" in near.log, "the cause in the log")


def test_replies_of_one_turn_all_arrive_in_order_before_the_close(gateway, serve):
    proxy = serve(gateway)
    connect(proxy).table("t").put(b"big", {b"f:v": (big := bytes(200_000))})
    rows = [b"r1", b"big", b"r2", b"r1"]
    for row in rows:
        connect(proxy).table("t").row(row)
    clients = [Raw(proxy) for _ in range(20)]
    for client in clients:
        client.call("getRow", b"t", b"r1", {})
    proxy.popen.send_signal(signal.SIGSTOP)  # So that it finds them all in one turn.
    for client in clients:
        calls = (client.pack("getRow", b"t", row, {}, sequence=n) for n, row in enumerate(rows))
        client.socket.sendall(b"".join(calls))
        client.socket.shutdown(socket.SHUT_WR)
    proxy.popen.send_signal(signal.SIGCONT)
    for client in clients:
        replies = [client.reply() for _ in rows]
        assert [(n, value_of(r)) for n, r in replies] == list(
            enumerate([b"old", big, *[b"old"] * 2])
        )
