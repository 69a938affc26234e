"""One KDC and one secured HBase for these tests, with the users alice and bob.

Each table has rows r0 to r4, with the cells f:open and f:secret. Alice may read and write them all.
Bob may not touch `private`, may read only f:open of `columns`, and lacks the label that f:secret
has in `labelled`. He may read and write `shared`.
"""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.kerberos.clients import User
from palpatine.lab.kerberos.realm import Realm
from palpatine.lab.kerberos.secured import ADMIN, PROXY, SecuredCluster
from palpatine.lab.processes import free_address, wait_for
from tests.hbase.secured.support import OPEN, ROWS, WHOLE, attempt, keystore, named
from tests.support import call_bytes, post, suit_to_tests


@pytest.fixture(scope="package")
def realm(tmp_path_factory):
    realm = Realm(tmp_path_factory.mktemp("realm"))
    with realm.kdc, pytest.MonkeyPatch.context() as patch:
        for name, value in realm.environment.items():
            patch.setenv(name, value)
        for name in "alice", "bob":
            realm.add(name)
            setattr(realm, name, User(realm.log_in(name)))
        yield realm


@pytest.fixture(scope="package")
def secured(realm, jars, tmp_path_factory):
    cluster = SecuredCluster(jars, tmp_path_factory.mktemp("secured"), realm)
    suit_to_tests(cluster)
    coprocessor.load(cluster, free_address())
    program = cluster.java("admin", Path(__file__).with_name("Secured.java"), realm.keytab(ADMIN))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    java = None

    def ask(*words):
        print(*words, file=java.stdin, flush=True)
        return next(line[2:].strip() for line in java.stdout if line.startswith("> "))

    def order(*words):
        wait_for(lambda: ask(*words) == "done", " ".join(words), 60)

    try:
        cluster.start_master()
        gateways = SimpleNamespace(auth=cluster.start_sasl(1, "auth"))
        cluster.await_tables(gateways.auth)
        java = subprocess.Popen(list(map(str, program)), text=True, **pipes)
        gateways.integrity = cluster.start_sasl(1, "auth-int")
        gateways.privacy2 = cluster.start_sasl(2, "auth-conf")
        gateways.http = cluster.start_http(1)
        no_do_as = {"hbase.thrift.support.proxyuser": "false"}
        gateways.https = cluster.start_http(1, keystore(cluster.folder) | no_do_as)
        cluster.gateways, cluster.ask, cluster.order = gateways, ask, order
        fill(cluster)
        for gateway in vars(gateways).values():
            gateway.wait(120)
        warm_up(cluster)
        yield cluster
    finally:
        if java:
            java.kill()
            java.wait()
        cluster.kill()


def fill(cluster):
    address, order = cluster.gateways.auth.address, cluster.order
    admin = cluster.admin.connect(address, "hbase")
    for name in "private", "columns", "labelled", "shared", "revoked":
        admin.create_table(name, {"f": {}})
        for row in ROWS:
            admin.table(name).put(row, OPEN if name == "labelled" else WHOLE)
    order("clear", "alice")
    order("clear", ADMIN)
    for row in ROWS:
        order("label", "labelled", row.decode())
    for name in "private", "columns", "labelled", "shared", "revoked":
        order("grant", "alice", "RW", name)
        order("grant", PROXY, "C", name)
    order("grant", "alice", "R", "palpatine_ready")
    order("grant", PROXY, "R", "palpatine_ready")
    order("grant", PROXY, "R", "shared")
    order("grant", "bob", "R", "columns", "open")
    order("grant", "bob", "R", "labelled")
    order("grant", "bob", "RW", "shared")
    bob = cluster.realm.bob.connect(address, "hbase").table("shared")
    wait_for(lambda: attempt(bob.row, b"r1") == WHOLE, "the rights to spread")


def warm_up(cluster):
    """A gateway's first call for a user can take longer than a proxy waits for a description."""
    gateways, realm = cluster.gateways, cluster.realm
    own = User(realm.log_in(f"{PROXY}/localhost", keytab=PROXY))
    for user in cluster.admin, own:
        post(gateways.http, call_bytes("getColumnDescriptors", b"shared"), user.negotiate("HTTP"))
    for gateway in gateways.auth, gateways.integrity:
        own.connect(gateway.address, "hbase").table("shared").families()


@pytest.fixture
def front(secured, serve):
    """Start a proxy that has its keytab, before the gateway of that name."""

    def start(gateway, *settings, **options):
        keytab = f"kerberos.keytab={secured.realm.keytab(PROXY)}"
        if gateway in ("auth", "integrity"):  # Finding that out takes upstream.connect_timeout.
            settings += ("upstream.transport=sasl",)
        return serve(named(getattr(secured.gateways, gateway)), keytab, *settings, **options)

    return start
