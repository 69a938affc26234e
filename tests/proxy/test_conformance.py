import pytest

from tests.conformance import assert_same
from tests.support import connect, outcomes


@pytest.mark.parametrize("size", ["256MB", "20KB", "0"])
def test_the_proxy_answers_as_the_embedded_gateway_does(gateway, serve, size):
    proxy = serve(gateway, f"cache.size={size}", "mining.interval=200ms")
    assert_same((connect(proxy), "through"), (connect(gateway), "direct"))
    assert bool(outcomes(proxy).get("hit")) == (size != "0")
