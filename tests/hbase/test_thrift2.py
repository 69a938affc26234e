"""Thrift2, through a client that Apache's compiler generates for Apache's Python package."""

import importlib
import random
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.Thrift import TException
from thrift.transport.THttpClient import THttpClient
from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TBufferedTransport, TFramedTransport

from palpatine.proxy.wire.methods import THRIFT2, RowWrite
from tests.support import outcomes, settle

pytestmark = pytest.mark.needs("thrift")
ROWS = [b"a", b"b", b"c", b"\xff\0", b"absent"]


@pytest.fixture(scope="session")
def h(idls):
    subprocess.run(
        ["thrift", "--gen", "py", "-out", ".", "two.thrift"], cwd=idls.folder, check=True
    )
    sys.path.insert(0, str(idls.folder))
    return SimpleNamespace(**vars(importlib.import_module("hbase.THBaseService")))


def client_of(h, server, transport=TBufferedTransport, protocol=TBinaryProtocol):
    http = transport is THttpClient
    channel = (
        THttpClient(f"http://{server.address}") if http else transport(TSocket(*server.address))
    )
    channel.open()
    return h.Client(protocol(channel))


def attempt(client, name, arguments):
    try:
        return getattr(client, name)(*arguments)
    except TException as error:
        return type(error)


def test_a_random_mix_reads_as_it_does_direct(cluster, serve, create, h):
    t, proxy = create(f={"max_versions": 9}, g={}), serve(cluster.thrift2, "mining.interval=200ms")
    direct, generator = client_of(h, cluster.thrift2), random.Random(1)
    pick = generator.choice
    clients = [
        client_of(h, proxy, transport, protocol)
        for transport in (TBufferedTransport, TFramedTransport, THttpClient)
        for protocol in (TBinaryProtocol, TCompactProtocol)
    ]
    options = [
        *[{}] * 6,
        {"columns": [h.TColumn(b"f", b"0"), h.TColumn(b"g")]},
        {"columns": [h.TColumn(b"nope")]},
        {"maxVersions": 3},
        {"timeRange": h.TTimeRange(0, 2**62), "storeLimit": 1},
        {"filterString": b"KeyOnlyFilter()"},
        {"attributes": {b"k": b"v"}, "cacheBlocks": False},
        {"consistency": h.TConsistency.TIMELINE},
    ]

    def get():
        return h.TGet(pick(ROWS), **pick(options))

    def change(row):
        return h.TPut(
            row, [h.TColumnValue(pick([b"f", b"g"]), pick([b"0", b"1"]), generator.randbytes(3))]
        )

    def both(row):
        return h.TRowMutations(
            row, [h.TMutation(change(row)), h.TMutation(None, h.TDelete(row, [h.TColumn(b"g")]))]
        )

    writes = {
        "put": lambda r: [change(r)],
        "putMultiple": lambda r: [[change(r), change(b"a")]],
        "deleteSingle": lambda r: [h.TDelete(r)],
        "deleteMultiple": lambda r: [[h.TDelete(r), h.TDelete(b"b")]],
        "increment": lambda r: [h.TIncrement(r, [h.TColumnIncrement(b"f", b"n")])],
        "append": lambda r: [h.TAppend(r, change(r).columnValues)],
        "mutateRow": lambda r: [both(r)],
        "checkAndPut": lambda r: [r, b"f", b"x", None, change(r)],
        "checkAndDelete": lambda r: [r, b"f", b"x", None, h.TDelete(r)],
        "checkAndMutate": lambda r: [r, b"f", b"x", h.TCompareOp.EQUAL, b"", both(r)],
    }
    assert set(writes) == {
        n.decode() for n, m in THRIFT2.methods.items() if isinstance(m, RowWrite)
    }
    for step in range(2500):
        client = pick(clients)
        if step % 12 == 0:
            name = pick(list(writes))
            getattr(client, name)(t, *writes[name](pick(ROWS[:-1])))
            continue
        scan = h.TScan(pick(ROWS), pick([None, b"c"]), maxVersions=pick([1, 2]))
        name, *arguments = pick(
            [
                ("get", get()),
                ("exists", get()),
                ("getMultiple", [get(), get(), get()]),
                ("existsAll", [get(), get()]),
                ("getScannerResults", scan, pick([1, 10])),
            ]
        )
        expected = attempt(direct, name, [t, *arguments])
        assert attempt(client, name, [t, *arguments]) == expected, (step, name, arguments)
        if name == "getScannerResults" and isinstance(expected, list):
            scanner = client.openScanner(t, scan)
            assert pick(clients).getScannerRows(scanner, arguments[1]) == expected
            client.closeScanner(scanner)
    assert min(outcomes(proxy)[name] for name in ("hit", "miss", "bypass")) > 100


def test_table_operations_invalidate_and_ttls_are_learned(cluster, serve, create, h):
    t, proxy = create(f={}, g={}), serve(cluster.thrift2)
    client, name, get = client_of(h, proxy), h.TTableName(None, t), h.TGet(b"r")
    for operation in (
        lambda: client.deleteColumnFamily(name, b"g"),
        lambda: (client.disableTable(name), client.truncateTable(name, False)),
        lambda: client.modifyColumnFamily(name, h.TColumnFamilyDescriptor(b"f", timeToLive=60)),
    ):
        family = client.getTableDescriptor(name).columns[-1].name
        client.put(t, h.TPut(b"r", [h.TColumnValue(family, b"q", b"v", 1000)]))
        assert client.get(t, get).row
        operation()
        assert not client.get(t, get).row
    client.put(t, h.TPut(b"r", [h.TColumnValue(b"f", b"q", b"v", int(time.time() - 57) * 1000)]))
    assert client.exists(t, get)
    assert client.get(t, get).row
    time.sleep(3.1)
    assert (client.exists(t, get), client.get(t, get).row) == (False, None)


def test_rows_are_prefetched(cluster, serve, create, h):
    t = create()
    steps = ", ".join(f"{{table: {t.decode()}, row: {row}}}" for row in "abc")
    proxy = serve(cluster.thrift2, f"mining.sequences=[[{steps}]]")
    client = client_of(h, proxy, TFramedTransport, TCompactProtocol)
    client.put(t, h.TPut(b"c", [h.TColumnValue(b"f", b"q", b"v")]))
    client.get(t, h.TGet(b"a"))
    settle(proxy)
    assert [client.get(t, h.TGet(row)).row for row in (b"b", b"c")] == [None, b"c"]
    assert outcomes(proxy) == {"miss": 1, "prefetch_hit": 2}
