import os
import random
import shutil

import pytest
from hypothesis import HealthCheck, settings

from palpatine.lab import processes
from palpatine.lab.gateway.server import EmbeddedGateway
from palpatine.lab.kerberos import realm
from palpatine.lab.processes import Proxy, wait_for
from tests.support import connect

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*tools): programs that the test runs")
    if worker := getattr(config, "workerinput", None):  # Each gives out ports of its own.
        processes.PORTS = processes.PORTS[int(worker["workerid"][2:]) :: worker["workercount"]]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of real HBase share one cluster, so they run in order in one process."""
    for item in items:
        if "jars" in item.fixturenames:
            group = "kerberos" if "realm" in item.fixturenames else "hbase"
            item.add_marker(pytest.mark.xdist_group(group))


def pytest_runtest_setup(item):
    tools = {tool for marker in item.iter_markers("needs") for tool in marker.args}
    if "cluster" in item.fixturenames or "jars" in item.fixturenames:
        tools |= {"java", "javac", "mvn"}
    missing = sorted(tool for tool in tools if not shutil.which(tool))
    if missing := missing + (realm.missing_tools() if "realm" in item.fixturenames else []):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"left out: it needs {', '.join(missing)}")


@pytest.fixture(autouse=True)
def seeded(request):
    """What the product draws in this process is the same on every run, in any order of tests."""
    random.seed(request.node.nodeid)


@pytest.fixture
def serve(tmp_path):
    """Start proxies. The test fails if one of them logs a traceback.

    They audit only if the test asks, since an audit is a call to HBase at a random moment.
    """
    started = []

    def start(upstream, *settings, ready=True, **options):
        address = getattr(upstream, "address", upstream)
        started.append(proxy := Proxy(tmp_path, address, "cache.audit=0", *settings, **options))
        proxy.wait()
        if ready:
            wait_for(lambda: proxy.get("/readyz"), "readiness")
        return proxy

    yield start
    for proxy in started:
        proxy.kill()
    for proxy in started:
        assert "Traceback" not in proxy.log, proxy.log


@pytest.fixture
def embed():
    """Start embedded gateways of one cluster, with a table `t` whose rows r0 to r99 hold `old`."""
    started, tables = [], {}

    def start(**options):
        started.append(gateway := EmbeddedGateway(tables=tables, **options))
        if not tables:
            dialect = {"transport": "framed"} if options.get("framed") else {}
            dialect |= {"protocol": "compact"} if options.get("compact") else {}
            connection = connect(gateway, **dialect)
            connection.create_table("t", {"f": {}})
            with connection.table("t").batch() as batch:
                for number in range(100):
                    batch.put(b"r%d" % number, {b"f:v": b"old"})
            connection.close()
            gateway.calls.clear()
        return gateway

    yield start
    for gateway in started:
        gateway.stop()


@pytest.fixture
def gateway(embed):
    return embed()
