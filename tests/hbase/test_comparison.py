import pytest

from palpatine.lab.chaos.comparison import SETTINGS, Comparison
from tests.support import outcomes


@pytest.mark.parametrize("service", [1, 2])
def test_a_seeded_mix_reads_as_it_does_direct(cluster, serve, idls, service):
    gateways = {1: cluster.thrift1.address, 2: cluster.thrift2.address}
    proxy = serve(gateways[service], *SETTINGS)
    Comparison(idls, service, gateways, proxy.address, seed=1).run(8000)
    assert min(outcomes(proxy)[name] for name in ("hit", "miss", "bypass")) > 100
