"""One distributed HBase for this folder. Each test leaves it with three region servers."""

import itertools
import shutil
import subprocess
import tarfile
from types import SimpleNamespace

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.hbase.cluster import maven
from palpatine.lab.hbase.distributed import Distributed, running
from palpatine.lab.processes import free_address
from palpatine.lab.sentinel import DATABASE, Watched
from tests.support import FIXTURES, ROOT, suit_to_tests

RELEASE = "2813ca9"
_names = (f"d{number}" for number in itertools.count())


@pytest.fixture(scope="package")
def hbase(jars, tmp_path_factory):
    """Its servers report to two addresses, and to a Redis that they find through Sentinel."""
    cluster = Distributed(jars, tmp_path_factory.mktemp("distributed"))
    suit_to_tests(cluster)
    replica = "valkey-server" if shutil.which("valkey-server") else "redis-server"
    with Watched(cluster.folder, "redis-server", replica) as cluster.redis:
        cluster.plain_url = f"redis://{cluster.redis.primary.address}/{DATABASE}"
        coprocessor.load(cluster, free_address(), free_address(), redis=cluster.redis.url)
        cluster.direct = coprocessor.settings(cluster)
        cluster.shared = [f"redis={cluster.redis.url}", cluster.direct[1], "feed.required=on"]
        with running(cluster) as cluster.gateway:
            yield cluster


@pytest.fixture
def table():
    return next(_names)


@pytest.fixture(scope="package")
def first_release(tmp_path_factory):
    """Its jar and its package, from a copy of its source, since a clone may lack the history."""
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(FIXTURES / "release-1.tar.xz") as archive:
        files = {each.name: archive.extractfile(each).read() for each in archive if each.isfile()}
    for name, content in files.items():
        (path := folder / "palpatine" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    if (ROOT / ".git").exists():
        for name in "proxy/feed/receiver.py", "coprocessor/src/main/java/palpatine/Link.java":
            shown = subprocess.run(
                ["git", "show", f"{RELEASE}:{name}"], cwd=ROOT, capture_output=True
            )
            assert shown.returncode or shown.stdout == files[name]
    maven(folder / "palpatine/coprocessor/pom.xml", "package", "-Dmaven.test.skip")
    jar = folder / "palpatine/coprocessor/target/palpatine-coprocessor.jar"
    return SimpleNamespace(jar=jar, source=folder)
