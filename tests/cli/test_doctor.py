import socket

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.gateway.server import HangUp
from palpatine.lab.processes import free_address
from palpatine.lab.sockets import ThreadedServer
from tests.support import connect, palpatine


class Answering(ThreadedServer):
    def __init__(self, reply):
        self.reply = reply
        super().__init__()

    def serve(self, connection):
        connection.recv(65536)
        connection.sendall(self.reply)
        connection.shutdown(socket.SHUT_WR)
        connection.recv(65536)


def doctor(address, *arguments, status=1):
    return palpatine("doctor", "--upstream", address, "--wait", 0, *arguments, status=status)


def test_it_names_the_dialect_the_ttls_and_the_idle_timeout(embed):
    gateway = embed(framed=True, compact=True, idle_timeout=1)
    client = connect(gateway, transport="framed", protocol="compact")
    client.create_table("short", {"f": {"time_to_live": 7200}})
    said = doctor(gateway.address, "--set", "tables={shrot: {cache: no}, t: {}}", status=0)
    assert "HBase does not list: shrot.\n        Did you mean short?" in said
    assert said.count("does not list") == 1
    assert "Thrift1: framed transport, compact protocol" in said
    assert "short f 2h" in said
    assert "within 60s (cache.max_age)" in said
    said = doctor(gateway.address, "--wait", 5, "--set", "upstream.protocol=binary")
    assert "Set upstream.protocol to compact" in said
    assert "Set upstream.idle_timeout to" in said


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "Wrong port: "),
        (b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n", "is a web server"),
        (b"HTTP/1.1 401 No\r\nWWW-Authenticate: Negotiate\r\n\r\n", "Kerberos (SPNEGO)"),
        (b"\x04\0\0\0\x13Invalid status -128", "requires Kerberos (SASL)"),
        (b"\x15\x03\x03\0\x02\x02\x50", "speaks TLS"),
    ],
)
def test_each_wrong_server_gets_its_own_message(reply, message):
    with Answering(reply) as server:
        assert message in doctor(server.address)


def test_a_closed_port_and_a_silent_feed_are_named(gateway, serve):
    assert "Nothing listens on" in doctor(free_address())
    proxy = serve(gateway, f"feed.address={free_address()}", "feed.secret=s")
    assert "The feed is not healthy" in doctor(gateway.address, "--admin", proxy.admin)


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (
            idl.IOError("org.apache.hadoop.hbase.security.AccessDeniedException: no"),
            "Grant the proxy",
        ),
        (
            idl.IOError("TableInfoMissingException: \x1b[2J\n\tat a.b"),
            r"MissingException: \x1b[2J" "\n",
        ),
        (idl.IOError(), "it gave no reason"),
        (ValueError(), "Internal error processing getColumnDescriptors"),
        (HangUp(), "They were not described"),
    ],
)
def test_a_table_that_hbase_will_not_describe_is_a_problem(gateway, failure, cause):
    for name in "bad", "good":
        connect(gateway).create_table(name, {"f": {"time_to_live": 7200}})

    def intercept(method, arguments, perform):
        if (method, arguments) == ("getColumnDescriptors", [b"bad"]):
            raise failure
        return perform()

    gateway.intercept = intercept
    said = doctor(gateway.address)
    assert "problem These tables will not be cached: bad.\n" in said
    assert cause in said
    assert "good f 2h" in said
    doctor(gateway.address, "--set", "tables.bad.cache=false", status=0)
