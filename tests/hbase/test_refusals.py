"""Calls that the gateway turns down, and what they leave behind."""

import pytest
from thriftpy2.thrift import TApplicationException

from tests.support import Raw, connect, outcomes


@pytest.mark.parametrize("framed", [False, True], ids=["unframed", "framed"])
def test_a_rejected_put_does_not_harm_the_next_client(cluster, serve, create, idls, framed):
    two, t = idls.two, create()
    proxy = serve(cluster.thrift2, "upstream.pool=1", "upstream.timeout=10s")
    first, second = (Raw(proxy, two.THBaseService, framed=framed) for _ in range(2))
    for value in b"1", b"2":
        bad = two.TPut(b"a", [two.TColumnValue(b"f", b"q"), two.TColumnValue(b"f", b"r", b"x")])
        assert isinstance(first.call("put", t, bad), TApplicationException)
        assert second.call("put", t, two.TPut(b"b", [two.TColumnValue(b"f", b"q", value)])) is None
        assert connect(cluster.thrift1).table(t).row(b"b") == {b"f:q": value}


def test_enabling_an_enabled_table_leaves_it_cached(cluster, serve, create, idls):
    two, t, proxy = idls.two, create(), serve(cluster.thrift2)
    client = Raw(proxy, two.THBaseService)
    client.call("get", t, two.TGet(b"a"))
    assert isinstance(client.call("enableTable", two.TTableName(None, t)), two.TIOError)
    for _ in range(2):
        client.call("get", t, two.TGet(b"a"))
    assert outcomes(proxy) == {"miss": 1, "hit": 2}


def test_enabling_a_table_before_it_exists_does_not_keep_it_out(cluster, serve, idls):
    two, proxy = idls.two, serve(cluster.thrift2)
    client = Raw(proxy, two.THBaseService)
    assert isinstance(client.call("enableTable", two.TTableName(None, b"late")), two.TIOError)
    connect(cluster.thrift1).create_table("late", {"f": {}})
    for _ in range(2):
        client.call("get", b"late", two.TGet(b"a"))
    assert outcomes(proxy) == {"miss": 1, "hit": 1}


def test_a_put_to_an_unknown_family_quarantines_one_row_at_most(cluster, serve, create):
    proxy = serve(cluster.thrift1)
    with pytest.raises(Exception, match="NoSuchColumnFamily"):
        connect(proxy).table(create()).put(b"a", {b"nope:q": b"v"})
    assert proxy.metric("quarantined_rows") <= 1
