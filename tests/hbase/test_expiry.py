"""Answers that change in HBase with no write."""

import time

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import wait_for
from tests.support import Raw, await_feed, connect, outcomes, put

TTL = {b"_ttl": (4000).to_bytes(8)}


def ago(seconds):
    return int(1000 * (time.time() - seconds))


@pytest.mark.parametrize(
    ("options", "before", "after"),
    [
        ({"storeOffset": 1, "storeLimit": 1}, [b"b"], [b"c"]),
        ({"filterString": b"ColumnPaginationFilter(1, 1)"}, [b"b"], [b"c"]),
        ({"filterString": b"SingleColumnValueFilter('f','a',=,'binary:no')"}, [], [b"b", b"c"]),
    ],
)
def test_a_cell_that_is_not_shown_may_expire(cluster, serve, create, idls, options, before, after):
    two, name = idls.two, create(f={"time_to_live": 100})
    client = Raw(serve(cluster.thrift2), two.THBaseService)
    ages = {b"a": 97, b"b": 0, b"c": 0}
    cells = [two.TColumnValue(b"f", column, b"v", ago(age)) for column, age in ages.items()]
    client.call("put", name, two.TPut(b"r", cells))

    def read():
        return [
            c.qualifier for c in client.call("get", name, two.TGet(b"r", **options)).columnValues
        ]

    assert read() == read() == before
    time.sleep(3.1)
    assert read() == after


def test_a_filtered_get_is_cached(cluster, serve, create, idls):
    two, name, proxy = idls.two, create(), serve(cluster.thrift2)
    client, get = Raw(proxy, two.THBaseService), two.TGet(b"r", filterString=b"KeyOnlyFilter()")
    assert not any(client.call("get", name, get).row for _ in "ab")
    assert outcomes(proxy) == {"miss": 1, "hit": 1}
    client.call("put", name, two.TPut(b"r", [two.TColumnValue(b"f", b"q", b"v")]))
    assert client.call("get", name, get).columnValues[0].value == b""


@pytest.mark.parametrize("behind", [False, True])
def test_a_row_is_back_when_its_delete_lapses(cluster, serve, create, behind):
    proxy = serve(cluster.thrift1, *coprocessor.settings(cluster) * behind)
    if behind:
        await_feed(proxy)
    name, writer = create(), Raw(cluster.thrift1 if behind else proxy)
    table = connect(proxy).table(name)
    writer.call("mutateRowTs", name, b"r", put(b"f:v", b"x"), 5, {})
    writer.call("deleteAllRow", name, b"r", TTL)
    time.sleep(0.3)
    assert [table.row(b"r"), table.row(b"r"), *table.scan()] == [{}, {}]
    time.sleep(4)
    assert [table.row(b"r"), *table.scan()] == [{b"f:v": b"x"}, (b"r", {b"f:v": b"x"})]


def test_a_surplus_version_is_gone_after_a_flush(cluster, serve, create):
    name = create(f={"max_versions": 1}, g={"max_versions": 2**31 - 1})
    proxy, direct = serve(cluster.thrift1), connect(cluster.thrift1)
    table = connect(proxy).table(name)
    for stamp in 10, 20:
        table.put(b"r", dict.fromkeys([b"f:v", b"g:v"], b"%d" % stamp), stamp)

    def read(family):
        return table.row(b"r", [family], 15), dict(table.scan(columns=[family], timestamp=15))

    assert read(b"f") == ({b"f:v": b"10"}, {b"r": {b"f:v": b"10"}})
    kept = read(b"g")
    direct.disable_table(name)  # which flushes it
    direct.enable_table(name)
    assert (read(b"f"), read(b"g")) == (({}, {}), kept)
    assert outcomes(proxy)["hit"] == 2


def test_a_table_is_not_cached_until_its_compaction_has_had_time(cluster, serve, create):
    proxy, name = serve(cluster.thrift1, "cache.write_quarantine=3s"), create()
    connection = connect(proxy)
    connection.compact_table(name, major=True)
    assert connection.table(name).row(b"r") == {}
    assert outcomes(proxy) == {"bypass": 1}
    wait_for(lambda: connection.table(name).row(b"r") or "hit" in outcomes(proxy), "a hit")


def test_a_cell_that_min_versions_keeps_is_cached(cluster, serve, create_split):
    name, proxy = create_split(timeToLive=100, minVersions=1, maxVersions=2), serve(cluster.thrift1)
    table = connect(proxy).table(name)
    table.put(b"r", {b"f:v": b"kept"}, ago(200))
    assert table.row(b"r") == table.row(b"r") == {b"f:v": b"kept"}
    assert outcomes(proxy) == {"miss": 1, "hit": 1}


@pytest.mark.parametrize("service", [1, 2])
def test_an_expired_version_beyond_min_versions_is_gone_after_a_compaction(
    cluster, serve, create_split, idls, operator, service
):
    """A read that names a column shows one expired version too many, until that is purged."""
    two, name = idls.two, create_split(timeToLive=1000, minVersions=1, maxVersions=3)
    for age in 2000, 0:
        connect(cluster.thrift1).table(name).put(b"r", {b"f:v": b"%d" % age}, ago(age))
    proxy, column = serve(getattr(cluster, f"thrift{service}")), [two.TColumn(b"f", b"v")]
    client = Raw(proxy, two.THBaseService) if service == 2 else Raw(proxy)

    def versions():
        if service == 1:
            return {len(client.call("getVer", name, b"r", b"f:v", 3, {}))}
        scan = two.TScan(columns=column, maxVersions=3)
        rows = client.call("getScannerResults", name, scan, 9)
        rows.append(client.call("get", name, two.TGet(b"r", column, maxVersions=3)))
        return {len(row.columnValues) for row in rows}

    assert versions() == versions() == {2}
    operator("compact", name.decode())
    assert versions() == {1}


@pytest.mark.parametrize("kept", ["TRUE", "TTL"])
def test_a_flush_counts_a_deleted_version_that_is_kept(
    cluster, serve, create_split, idls, operator, kept
):
    two = idls.two
    name = create_split(keepDeletedCells=getattr(two.TKeepDeletedCells, kept))
    client = Raw(serve(cluster.thrift2), two.THBaseService)
    for stamp in 100, 200:
        client.call("put", name, two.TPut(b"r", [two.TColumnValue(b"f", b"v", b"x", stamp)]))
    newest = [two.TColumn(b"f", b"v", 200)]
    client.call(
        "deleteSingle", name, two.TDelete(b"r", newest, None, two.TDeleteType.DELETE_COLUMN)
    )

    def stamps():
        rows = client.call("getScannerResults", name, two.TScan(), 9)
        rows.append(client.call("get", name, two.TGet(b"r")))
        return [cell.timestamp for row in rows for cell in row.columnValues]

    assert stamps() == stamps() == [100, 100]
    operator("flush", name.decode())
    assert stamps() == []


@pytest.mark.parametrize("service", [1, 2])
def test_a_raw_read_shows_a_deleted_cell_until_it_is_purged(
    cluster, serve, create, idls, operator, service
):
    two, name, raw = idls.two, create(), {b"_raw_": b"\xff"}
    table = connect(cluster.thrift1).table(name)
    table.put(b"r", {b"f:v": b"x"})
    table.delete(b"r")
    proxy = serve(getattr(cluster, f"thrift{service}"))
    client = Raw(proxy, two.THBaseService) if service == 2 else Raw(proxy)

    def found():
        if service == 2:
            rows = client.call("getScannerResults", name, two.TScan(attributes=raw), 9)
            rows.append(client.call("get", name, two.TGet(b"r", attributes=raw)))
        else:
            rows = client.call("scannerGetList", client.call("scannerOpen", name, b"", [], raw), 9)
            rows += client.call("getRow", name, b"r", raw)
        return [each.row for each in rows if each.row]

    assert found() == found() == [b"r", b"r"]
    operator("compact", name.decode())
    assert found() == []
