import random

from palpatine.lab.gateway.handler import idl
from tests.support import Raw, connect, outcomes

KEYS = [b"", b"\0", b"a", b"a\0", b"ab", b"a\xff", b"b", b"c", b"\xff", b"\xff\xff"]


def test_every_thrift1_scan_reads_as_it_does_direct(cluster, serve, create):
    name, proxy, r = create(f={}, g={}), serve(cluster.thrift1), random.Random(1)
    clients = Raw(cluster.thrift1), Raw(proxy, framed=True, compact=True)
    table = connect(proxy).table(name)

    def scan(client, opening, counts):
        scanner = client.call(*opening)
        if isinstance(scanner, Exception):
            return type(scanner)
        batches = [client.call("scannerGetList", scanner, count) for count in counts]
        batches += client.call("scannerGet", scanner), client.call("scannerClose", scanner)
        return [type(batch) if isinstance(batch, Exception) else batch for batch in batches]

    for step in range(500):
        if step % 8 == 0:
            table.put(
                r.choice(KEYS[1:]), {r.choice([b"f:a", b"f:b", b"g:"]): b"%d" % step}, step + 1
            )
        if step % 50 == 0:
            table.delete(r.choice(KEYS[1:]), timestamp=step)
        start, stop, stamp = r.choice(KEYS), r.choice(KEYS), r.choice([100, 2**62, 2**62, -1])
        columns = r.choice([[], [], [], [b"f"], [b"f", b"f:a"], [b"g:"], None])
        whole = idl.TScan(start, stop, None, columns, sortColumns=r.random() < 0.3)
        method, *arguments = r.choice(
            [
                ("scannerOpenWithScan", whole),
                ("scannerOpen", start, columns),
                ("scannerOpenTs", start, columns, stamp),
                ("scannerOpenWithStop", start, stop, columns),
                ("scannerOpenWithStopTs", start, stop, columns, stamp),
                ("scannerOpenWithPrefix", start, columns),
            ]
        )
        opening, counts = (method, name, *arguments, {}), r.choices([0, 1, 2, 3, 100], k=3)
        direct, through = (scan(client, opening, counts) for client in clients)
        assert through == direct, (step, opening, counts)
    assert outcomes(proxy)["hit"] > 100
