import subprocess
from pathlib import Path

import pytest

from palpatine.lab.gateway.handler import idl
from palpatine.lab.processes import wait_for
from tests.support import DIALECTS, Raw, connect, outcomes


def test_hbases_own_java_clients_work_in_every_dialect(cluster, serve, create):
    one, two = (serve(g, "prefetch.heuristic=off") for g in (cluster.thrift1, cluster.thrift2))
    source = Path(__file__).with_name("ThriftClients.java")
    command = cluster.java("client", source, create().decode(), one.address.port, two.address.port)
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert "2700 reads" in done.stdout, done.stdout + done.stderr
    assert outcomes(one) == outcomes(two) == {"miss": 9, "hit": 1341}


@pytest.mark.parametrize(
    ("flags", "properties", "speech"),
    [
        (["-hsha"], {}, "framed binary"),
        (["-threadedselector", "-c"], {}, "framed compact"),
        (["-c"], {}, "unframed compact"),
        ([], {"hbase.regionserver.thrift.http": "true"}, "http binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_gateways_dialect_is_detected(cluster, serve, create, flags, properties, speech):
    with cluster.start_gateway(1, *flags, properties=properties) as gateway:
        proxy, name = serve(gateway), create()
        assert f"Thrift1, {speech}" in proxy.log
        tables = [connect(proxy, **dialect).table(name) for dialect in DIALECTS]
        for number, writer in enumerate(tables):
            writer.put(b"r", written := {b"f:v": b"%d" % number * 200_000})
            assert [t.row(b"r") for t in tables] == [written] * 4
            assert list(writer.scan()) == writer.rows([b"none", b"r"]) == [(b"r", written)]
        assert outcomes(proxy)["hit"] >= 8


def test_coalesced_increments_are_never_hidden(cluster, serve, create):
    coalescing = {"hbase.regionserver.thrift.coalesceIncrement": "true"}
    with cluster.start_gateway(1, properties=coalescing) as gateway:
        client, t = Raw(serve(gateway)), create()
        for count in range(1, 20):
            client.call("increment", idl.TIncrement(t, b"n", b"f:v", 1))
            total = count.to_bytes(8)
            wait_for(
                lambda t=t, v=total: (
                    v in [c.value for c in client.call("get", t, b"n", b"f:v", {})]
                ),
                "it",
            )


def test_a_sasl_client_is_not_sent_to_a_plain_gateway(cluster, serve):
    proxy = serve(cluster.thrift1)
    (client := Raw(proxy)).socket.sendall(b"\x01\0\0\0\x06GSSAPI")
    assert client.read(1) == b"\x03"
    assert b"no gateway does" in client.read(int.from_bytes(client.read(4)))
    assert "tunnelling" not in proxy.log
    assert isinstance(connect(proxy).tables(), list)
