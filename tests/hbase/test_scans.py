import contextlib
import random
import time

import pytest
from thriftpy2.thrift import TApplicationException

from palpatine.lab.gateway.handler import idl
from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import wait_for
from tests.support import Raw, await_feed, background, connect, outcomes, settle

V = {b"f:v": b"x"}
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


def filled(server, name, rows):
    table = connect(server).table(name)
    with table.batch() as batch:
        for row in rows:
            batch.put(row, V)
    return table


def keys_of(table, **options):
    return [key for key, _ in table.scan(**options)]


def test_hbase_meta_is_never_cached(cluster, serve, create_split):
    name, connection = create_split(b"\x10"), connect(proxy := serve(cluster.thrift1))
    meta = connection.table("hbase:meta")
    regions = [keys_of(meta, row_start=name + b",,", row_stop=name + b".,,") for _ in "ab"]
    assert [len(found) for found in regions] == [2, 2]
    assert meta.row(regions[0][0])
    keys_of(meta)
    connection.create_table(name + b"new", {"f": {}})
    assert any(key.startswith(name + b"new,") for key in keys_of(meta))
    assert set(outcomes(proxy)) == {"bypass"}


@pytest.mark.parametrize(
    ("splits", "rows", "batch", "options"),
    [
        ([], 2, 1, {}),
        ([], 300, 100, {}),
        ([], 2, 1, {"filter": b"KeyOnlyFilter()"}),
        ([b"b"], 2, 1, {}),
        ([b"b"], 2, 1000, {}),
        ([b"b"], 2, 1, {"filter": b"KeyOnlyFilter()"}),
    ],
)
def test_a_job_that_copies_rows_forward_sees_what_it_does_direct(
    cluster, serve, create_split, splits, rows, batch, options
):
    """A region is read as it was when the scanner entered it."""
    seen, originals = [], [b"a%03d" % number for number in range(rows)]
    for server in cluster.thrift1, serve(cluster.thrift1):
        table = filled(server, create_split(*splits), originals)
        keys_of(table, batch_size=batch, **options)
        seen.append([])
        for key, _ in table.scan(batch_size=batch, **options):
            seen[-1].append(key)
            if key.startswith(b"a"):
                table.put(b"b" + key, V)
    assert seen[0] == seen[1]
    assert len(seen[1]) == rows * (2 if splits and batch < rows else 1)


def test_a_scanners_point_in_time_is_its_first_fetch(cluster, serve, create):
    for server in cluster.thrift1, serve(cluster.thrift1):
        table, client = filled(server, name := create(), [b"a", b"b"]), Raw(server)
        keys_of(table)
        scanner = client.call("scannerOpenWithScan", name, idl.TScan(caching=1), {})
        assert client.call("scannerGetList", scanner, 0) == []
        table.put(b"c", V)
        rows = client.call("scannerGetList", scanner, 1)
        table.put(b"d", V)
        table.delete(b"b")
        rows += client.call("scannerGetList", scanner, 10)
        assert [result.row for result in rows] == [b"a", b"b", b"c"]


class Scanning:
    """A client of either service, which gives each row as its key and its first byte."""

    def __init__(self, server, idls, service):
        self._two = idls.two if service == 2 else None
        self._client = Raw(server, idls.two.THBaseService) if self._two else Raw(server)

    def open(self, name, **options):
        if self._two:
            return self._client.call("openScanner", name, self._two.TScan(**options))
        return self._client.call("scannerOpenWithScan", name, idl.TScan(**options), {})

    def fetch(self, scanner, count):
        if self._two:
            rows = self._client.call("getScannerRows", scanner, count)
            return [(each.row, each.columnValues[0].value[:1]) for each in rows]
        rows = self._client.call("scannerGetList", scanner, count)
        return [(each.row, each.columns[b"f:v"].value[:1]) for each in rows]

    def keys(self, name, **options):
        return b" ".join(key for key, _ in self.fetch(self.open(name, **options), 1000))


@pytest.mark.parametrize("service", [1, 2])
def test_a_later_region_is_read_as_it_was_when_the_gateway_entered_it(
    cluster, serve, create_split, idls, service
):
    """The gateway loads 2 MB at a time, or `caching` rows, whichever is less."""
    gateway = getattr(cluster, f"thrift{service}")
    proxy, large, small = serve(gateway, "cache.size=1GB"), create_split(b"b"), create_split(b"b")
    for name, size in (large, 50_000), (small, 1):
        with connect(cluster.thrift1).table(name).batch(batch_size=20) as batch:
            for number in range(100):
                batch.put(b"a%02d" % number, {b"f:v": bytes(size)})
    writer = Raw(proxy, idls.two.THBaseService) if service == 2 else connect(proxy)

    def write(name, value):
        if service == 1:
            return writer.table(name).put(b"b", {b"f:v": value})
        return writer.call(
            "put", name, idls.two.TPut(b"b", [idls.two.TColumnValue(b"f", b"v", value)])
        )

    def last_row(server, name, first, options):
        client = Scanning(server, idls, service)
        write(name, b"0")
        client.keys(name, **options)
        scanner = client.open(name, **options)
        client.fetch(scanner, first)
        time.sleep(0.1)  # in which a batch may be read ahead
        write(name, b"1")
        return client.fetch(scanner, 1000)[-1][1]

    for name, first, options, value in [
        (large, 50, {}, b"1"),
        (large, 50, {"caching": 1000}, b"1"),
        (large, 50, {"filterString": b"ColumnPrefixFilter('v')"}, b"1"),
        (large, 99, {}, b"0"),
        (small, 50, {}, b"0"),
        (small, 50, {"caching": 30}, b"1"),
        (small, 95, {"caching": 30}, b"0"),
    ]:
        seen = [last_row(server, name, first, options) for server in (gateway, proxy)]
        assert seen == [value] * 2, (name == large, first, options)


def test_a_split_table_has_hits_within_a_region_or_a_fetch(cluster, serve, create_split):
    proxy, rows = serve(cluster.thrift1), [b"%c%d" % (c, n) for c in b"ab" for n in range(5)]
    table = filled(proxy, create_split(b"b"), rows)
    assert keys_of(table) == keys_of(table) == rows
    assert keys_of(table, row_prefix=b"a", batch_size=2) == rows[:5]
    assert keys_of(table, row_start=b"b", batch_size=2) == rows[5:]
    assert outcomes(proxy) == {"miss": 10, "hit": 20}


@pytest.mark.parametrize("service", [1, 2])
def test_a_filter_starts_afresh_in_each_region_after_a_split_or_merge(
    cluster, serve, create_split, idls, operator, service
):
    gateway = getattr(cluster, f"thrift{service}")
    proxy = serve(gateway, "cache.max_age=1h", *coprocessor.settings(cluster))
    direct, through = (Scanning(server, idls, service) for server in (gateway, proxy))
    scans = [  # with the rows from one region, and from two
        ({"filterString": b"PageFilter(2)"}, b"r0 r1", b"r0 r1 r5 r6"),
        ({"filterString": b"PageFilter(2)", "reversed": True}, b"r9 r8", b"r9 r8 r4 r3"),
        ({"filterString": b"PageFilter(1) OR PrefixFilter('r9')"}, b"r0 r9", b"r0 r5 r9"),
        ({"filterString": b"WHILE RowFilter(!=, 'binary:r1')"}, b"r0", b"r0 r5 r6 r7 r8 r9"),
        ({"filterString": b"PrefixFilter('r7')"}, b"r7", b"r7"),
    ]
    await_feed(proxy)

    def hits(name, options):
        before = outcomes(proxy).get("hit", 0)
        through.keys(name, **options)
        return outcomes(proxy).get("hit", 0) > before

    for splits, action, *keys in ([], "split", "r5"), ([b"r5"], "merge", "r0", "r9"):
        filled(cluster.thrift1, name := create_split(*splits), [b"r%d" % n for n in range(10)])
        operator("flush", name.decode())
        for options, *_ in scans:
            wait_for(lambda name=name, options=options: hits(name, options), "a hit")
        operator(action, name.decode(), *keys)
        wait_for(lambda name=name: hits(name, scans[-1][0]), "the regions to be heard")
        for options, whole, apart in scans:
            seen = [client.keys(name, **options) for client in (direct, through)]
            assert seen == [whole if splits else apart] * 2, (action, options)


def test_a_slow_reader_keeps_its_scanner_while_rows_are_read_ahead(cluster, serve, create, idls):
    """The gateway expires a scanner after 4 s, and the rows read ahead last the client for 6."""
    timeout = {"hbase.client.scanner.timeout.period": 4000}
    rows, two = [b"%02d" % number for number in range(40)], idls.two
    filled(cluster.thrift1, name := create(), rows)
    with cluster.start_gateway(2, properties=timeout) as gateway:
        proxy = serve(gateway)

        def call(*arguments):  # with a connection for each
            with contextlib.closing(Raw(proxy, two.THBaseService)) as client:
                return client.call(*arguments)

        wait_for(
            lambda: call("get", name, two.TGet(b"r")) and "hit" in outcomes(proxy), "a hit", 60
        )
        scanner = call("openScanner", name, two.TScan())
        seen = call("getScannerRows", scanner, 10)
        for _ in range(10):
            time.sleep(0.6)
            seen += call("getScannerRows", scanner, 1)
        seen += call("getScannerRows", scanner, 100)
    assert [result.row for result in seen] == rows
    assert proxy.metric("speculation_rows_total", kind="read_ahead") >= 10


@pytest.mark.parametrize(
    ("options", "outside"),
    [
        ({"row_start": b"b", "filter": b"PrefixFilter('b')"}, b"c9"),
        ({"filter": b"PrefixFilter('b') AND KeyOnlyFilter()"}, b"a9"),
        ({"row_prefix": b"b", "filter": b"SingleColumnValueFilter('f','v',=,'binary:x')"}, b"c"),
        ({"row_start": b"b", "filter": b"PageFilter(3)"}, b"b3"),
        ({"row_prefix": b"b", "reverse": True}, b"a9"),
    ],
)
def test_an_answer_lasts_until_a_write_in_the_range_that_it_examined(
    cluster, serve, create, options, outside
):
    proxy, name = serve(cluster.thrift1), create()
    table = filled(proxy, name, [b"a0", b"b0", b"b1", b"b2", b"b3", b"c0"])
    direct = connect(cluster.thrift1).table(name)
    first = list(table.scan(**options))
    table.put(outside, V)
    assert list(table.scan(**options)) == list(direct.scan(**options)) == first
    assert outcomes(proxy) == {"miss": len(first), "hit": len(first)}
    table.put(b"b1+", V)
    assert list(table.scan(**options)) == list(direct.scan(**options)) != first


def test_filters_that_go_by_time_or_are_unknown_are_left_to_the_gateway(cluster, serve, create):
    table = filled(proxy := serve(cluster.thrift1), create(), [])
    table.put(b"r", V, timestamp=5)
    assert [keys_of(table, filter=b"TimestampsFilter(5)") for _ in "ab"] == [[b"r"]] * 2
    assert outcomes(proxy) == {"bypass": 2}
    for text in b"Unknown()", b"PageFilter(x)":
        opened = Raw(proxy).call("scannerOpenWithScan", table.name, idl.TScan(filterString=text))
        assert isinstance(opened, TApplicationException)


def test_identical_filtered_scans_at_once_are_read_from_hbase_once(cluster, serve, create):
    rows = [b"%03d" % number for number in range(100)]
    filled(cluster.thrift1, name := create(), rows)
    proxy, options = serve(cluster.thrift1), {"filter": b"KeyOnlyFilter()", "batch_size": 10}
    scans = [background(keys_of, connect(proxy).table(name), **options) for _ in range(20)]
    assert [scan.result() for scan in scans] == [rows] * 20
    assert proxy.metric("prefetches_issued_total") + outcomes(proxy)["miss"] == 100


def test_paging_by_filter_is_followed(cluster, serve, create):
    rows, proxy = [b"%03d" % number for number in range(150)], serve(cluster.thrift1)
    table, seen = filled(proxy, create(), rows), [b""]
    while page := keys_of(table, row_start=seen[-1] + b"\0", filter=b"PageFilter(5)"):
        seen += page
        settle(proxy)
    assert seen[1:] == rows
    assert outcomes(proxy)["prefetch_hit"] >= 75
