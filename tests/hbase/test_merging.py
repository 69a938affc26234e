"""Misses that share a call to the real gateway, beside each one's own call."""

import random

import pytest

from tests.support import Raw, background, connect


@pytest.mark.parametrize("compact", [False, True], ids=["binary", "compact"])
@pytest.mark.parametrize("service", [1, 2])
def test_each_client_gets_what_its_own_call_would_have(
    cluster, serve, create, idls, service, compact
):
    two, name = idls.two, create(f={}, g={})
    with connect(cluster.thrift1).table(name).batch() as batch:
        for number in range(0, 300, 2):
            batch.put(b"%d" % number, {b"f:a": b"%d" % number, b"g:%d" % (number % 3): b"x"})
    gateway = cluster.thrift1 if service == 1 else cluster.thrift2
    api = {"service": two.THBaseService} if service == 2 else {}
    proxy = serve(gateway, "upstream.pool=1", "cache.size=4KB", "prefetch.heuristic=off")

    def call(dice):
        rows = [b"%d" % dice.randrange(300) for _ in range(3)]
        family = dice.choice([None] * 30 + [b"g"] * 30 + [b"none"])
        if service == 1:
            columns, many = family and [family], dice.random() < 0.3
            method = "getRowsWithColumns" if many else "getRowWithColumns"
            return method, name, rows if many else rows[0], columns, {}
        gets = [two.TGet(row, family and [two.TColumn(family)]) for row in rows]
        methods = [("get", gets[0])] * 3 + [("exists", gets[0]), ("getMultiple", gets)]
        method, argument = dice.choice(methods)
        return method, name, argument

    def differences(seed):
        dice, ours = random.Random(seed), Raw(proxy, compact=compact, **api)
        calls = [call(dice) for _ in range(40)]
        replies = [ours.call(*each) for each in calls]
        direct = Raw(gateway, **api)
        pairs = zip(calls, replies, (direct.call(*each) for each in calls), strict=True)
        return [each for each, reply, right in pairs if comparable(reply) != comparable(right)]

    clients = [background(differences, seed) for seed in range(16)]
    assert [each for client in clients for each in client.result()] == []
    assert proxy.metric("merged_reads_total") > 10


def comparable(reply):
    """An error's text has the time in it."""
    return type(reply) if isinstance(reply, Exception) else reply
