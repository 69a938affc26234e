"""One real HBase for the whole run, on free ports."""

import contextlib
import itertools

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.hbase.cluster import Cluster, fetch_jars, running
from palpatine.lab.hbase.distributed import Operator
from palpatine.lab.hbase.idls import load_idls
from palpatine.lab.processes import free_address
from tests.support import ROOT, Raw, connect, secure_redis, suit_to_tests

_names = (f"t{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def jars():
    return fetch_jars(ROOT / "build" / "hbase")


@pytest.fixture(scope="session")
def idls(jars, tmp_path_factory):
    return load_idls(jars, tmp_path_factory.mktemp("idls"))


@pytest.fixture(scope="session")
def cluster(jars, tmp_path_factory):
    cluster = Cluster(jars, tmp_path_factory.mktemp("hbase"))
    suit_to_tests(cluster)
    cluster.redis = free_address()
    coprocessor.load(cluster, free_address(), redis=f"rediss://:p%40ss@{cluster.redis}")
    cluster.redis_options, cluster.redis_settings = secure_redis(cluster.folder, cluster.redis)
    cluster.properties["palpatine.feed.redis.ca.file"] = cluster.folder / "ca.pem"
    cluster.properties["palpatine.feed.queue.bytes"] = 65536
    with running(cluster) as (cluster.thrift1, cluster.thrift2):
        yield cluster


@pytest.fixture(scope="session")
def operator(cluster):
    with contextlib.closing(Operator(cluster)) as operator:
        yield operator


@pytest.fixture
def create(cluster):
    """Create a table with a new name, and return that."""

    def create(**families):
        connect(cluster.thrift1).create_table(name := next(_names), families or {"f": {}})
        return name.encode()

    return create


@pytest.fixture
def create_split(cluster, idls):
    """The same for a table of one family, `f`, with what only Thrift2 can set."""

    def create(*splits, **family):
        two, name = idls.two, next(_names).encode()
        families = [two.TColumnFamilyDescriptor(b"f", **family)]
        table = two.TTableDescriptor(two.TTableName(None, name), families)
        client = Raw(cluster.thrift2, two.THBaseService)
        assert client.call("createTable", table, list(splits) or None) is None
        return name

    return create
