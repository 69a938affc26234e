"""Replication from the distributed cluster into the standalone one."""

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import wait_for
from tests.support import connect, outcomes

pytestmark = pytest.mark.needs("redis-server")


def test_replicated_edits_are_seen(hbase, cluster, serve, table):
    hbase.operator("create", table)
    connect(cluster.thrift1).create_table(table, {"f": {}})
    hbase.operator("replicate", table, cluster.key)
    proxy = serve(cluster.thrift1, *coprocessor.settings(cluster), "cache.max_age=1h")
    source, sink = connect(hbase.gateway).table(table), connect(proxy).table(table)
    for cells in {b"f:v": b"new"}, {}:
        hits = outcomes(proxy).get("hit", 0)
        wait_for(
            lambda n=hits: sink.row(b"r") is None or outcomes(proxy).get("hit", 0) > n, "a hit"
        )
        source.put(b"r", cells) if cells else source.delete(b"r")
        wait_for(lambda cells=cells: sink.row(b"r") == cells, "the edit to be replicated", 90)
