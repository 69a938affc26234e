import pytest

from palpatine.lab.chaos.comparison import SETTINGS, Comparison
from palpatine.lab.hbase import coprocessor
from tests.support import await_feed, outcomes


@pytest.fixture
def gateways(cluster):
    return {1: cluster.thrift1.address, 2: cluster.thrift2.address}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("service", [1, 2])
def test_a_seeded_mix_reads_as_it_does_direct(gateways, serve, idls, service, workers):
    proxy = serve(gateways[service], *SETTINGS, f"workers={workers}")
    Comparison(idls, service, gateways, proxy.address, seed=workers).run(4000)
    assert min(outcomes(proxy)[name] for name in ("hit", "miss", "bypass")) > 50


def test_workers_follow_splits_and_merges(cluster, gateways, serve, idls, operator):
    proxy = serve(gateways[2], *SETTINGS, *coprocessor.settings(cluster), "workers=3")
    await_feed(proxy)
    Comparison(idls, 2, gateways, proxy.address, seed=1).run_splits(operator, 1)
    assert outcomes(proxy)["hit"]
