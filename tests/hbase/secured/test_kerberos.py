"""Speaking Kerberos on both sides, and saying why when that fails."""

import os
import re
import socket
import time

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.kerberos.clients import User
from palpatine.lab.kerberos.secured import PROXY
from palpatine.lab.processes import wait_for
from palpatine.lab.sockets import Relay
from tests.hbase.secured.support import (
    DENIED,
    NO_PREFETCH,
    PATIENT,
    WHOLE,
    attempt,
    log_in,
    named,
    over_http,
    readiness,
    traces,
)
from tests.support import await_feed, background, call_bytes, connect, outcomes, palpatine

QUIET = "upstream.transport=sasl"
QOPS = "auth", "auth-int", "auth-conf"


def doctor(gateway, *settings, status=0):
    options = [f"--set={setting}" for setting in settings]
    return palpatine("doctor", "--upstream", named(gateway), "--wait", 0, *options, status=status)


def await_problem(proxy, cause):
    wait_for(lambda: cause in readiness(proxy), f"readiness to say {cause!r}", 30)


def test_with_no_keytab_it_is_ready_and_tunnels_in_peace(secured, realm, serve):
    gateway, before = secured.gateways.auth, traces(secured.gateways.auth)
    with Relay(gateway.address) as relay:
        proxy = serve(relay, "upstream.health_interval=50ms")
        assert "requires Kerberos (SASL): calls pass uncached until kerberos.keytab" in readiness(
            proxy
        )
        alice, bob = (user.connect(proxy.address, "hbase") for user in (realm.alice, realm.bob))
        assert alice.table("private").row(b"r1") == WHOLE
        assert attempt(bob.table("private").row, b"r1") == DENIED
        with pytest.raises(Exception, match="requires SASL"):
            connect(proxy).tables()
        time.sleep(1)
        assert traces(gateway) - before <= 2
    await_problem(proxy, "Connection refused")
    with Relay(gateway.address, relay.address):
        await_problem(proxy, "ready")
    assert "requires Kerberos (SASL)" in doctor(gateway, QUIET, status=1)


def test_with_no_keytab_spnego_passes_through_uncached(secured, realm, serve):
    proxy = serve(secured.gateways.http)
    assert "requires Kerberos (SPNEGO)" in readiness(proxy)
    used = realm.alice.negotiate("HTTP")
    assert over_http(proxy, used) == WHOLE
    assert over_http(proxy, realm.bob.negotiate("HTTP")) == DENIED
    assert over_http(proxy, used)[0] == over_http(proxy, {})[0] == 401


def test_doctor_says_how_clients_will_reach_hbase(secured, realm):
    keytab, gateways = f"kerberos={realm.keytab(PROXY)}", secured.gateways
    said = doctor(gateways.http, keytab, status=1)
    assert "takes the proxy as palpatine/localhost@" in said
    assert "through doAs" in said
    assert "will not be cached: palpatine_ready" in said
    said = doctor(gateways.privacy2, keytab, QUIET, PATIENT, status=1)
    assert "serves Thrift2: sasl transport" in said
    assert "with auth-conf. It takes no doAs" in said
    realm.add("unknown")  # HBase lists no table to this user.
    said = doctor(gateways.privacy2, f"kerberos={realm.keytab('unknown')}", QUIET, status=1)
    assert re.search("problem These tables will not be cached: .*private", said)
    wrong = "kerberos.gateway_principal=nobody/_HOST"
    assert "not found in Kerberos database" in doctor(gateways.auth, keytab, wrong, QUIET, status=1)


@pytest.mark.parametrize(("way", "qops"), [("http", QOPS), ("integrity", QOPS[1:])])
def test_every_protection_carries_small_and_large_calls(secured, realm, front, way, qops):
    gateway = getattr(secured.gateways, way)
    before, proxy = traces(gateway), front(way, NO_PREFETCH)
    for qop in qops:
        connection = log_in(realm.alice, proxy, qop=qop)
        table = connection.table("shared")
        for size in 10, 131_000, 3_000_000:
            table.put(b"big", cells := {b"f:v": os.urandom(size)})
            assert table.row(b"big") == table.row(b"big") == cells
        # Calls may be pipelined, and cut into frames anywhere.
        calls = b"".join(call_bytes("getRow", b"shared", row, {}) for row in (b"big", b"r1") * 2)
        for at in range(0, len(calls), 30) if qop != "auth" else ():
            connection.transport.write(calls[at : at + 30])
            connection.transport.flush()
        for row in (b"big", b"r1") * 2 if qop != "auth" else ():
            assert connection.client._recv("getRow")[0].row == row
        java = "thrift", "alice", realm.keytab("alice"), proxy.address.port, qop, "labelled"
        assert secured.ask(*java) == "2 2 2 1000000"
        java = "thrift", "bob", realm.keytab("bob"), proxy.address.port, qop, "private"
        assert "AccessDeniedException" in secured.ask(*java)
    secured.admin.connect(secured.gateways.auth.address, "hbase").table("labelled").delete(b"z")
    assert outcomes(proxy)["hit"] >= 5 * len(qops)
    proxy.stop()
    assert traces(gateway) == before


def test_protection_is_never_weaker_than_was_set(realm, front):
    proxy = front("integrity")
    with pytest.raises(Exception, match="weaker protection than auth-int"):
        log_in(realm.alice, proxy, qop="auth")
    assert "HTTP without TLS" in over_http(proxy, realm.alice.negotiate(PROXY, True))[1]
    with pytest.raises(Exception, match="requires SASL"):
        connect(proxy).tables()
    for way, cure in ("integrity", "hbase.thrift.security.qop"), ("http", "upstream.tls"):
        await_problem(front(way, "kerberos.qop=auth-conf", ready=False), cure)
    proxy = front("auth", "kerberos.qop=auth-conf", "kerberos.gateway_qop=auth")
    with pytest.raises(Exception, match="not accepted"):  # A tunnel would have the gateway's.
        realm.alice.connect(proxy.address, "hbase")
    for spoil, cause in [
        (lambda sealed: sealed(False), "is not encrypted"),
        (lambda sealed: sealed(True)[:-1] + b"?", "fails its check"),
        (lambda sealed: (sealed(True), sealed(True))[1], "fails its check"),
    ]:
        time.sleep(1)  # Refusals are logged once a second.
        transport = realm.alice.open(proxy.address, PROXY, delegate=True)
        call, wrap = call_bytes("getRow", b"private", b"r1", {}), transport.sasl.context.wrap
        frame = spoil(lambda secret, call=call, wrap=wrap: wrap(call, secret).message)
        transport._trans.write(len(frame).to_bytes(4) + frame)
        with pytest.raises(Exception, match=r"0 bytes|reset"):
            transport.read(1)
        wait_for(lambda cause=cause: cause in proxy.log, cause)


def test_a_keytab_is_no_use_with_a_gateway_that_wants_none(secured, realm, gateway, serve):
    proxy = serve(gateway, f"kerberos={realm.keytab(PROXY)}", ready=False)
    await_problem(proxy, "takes calls without Kerberos")
    with pytest.raises(Exception, match="takes calls without Kerberos"):
        log_in(realm.alice, proxy)


@pytest.mark.parametrize("reported", [False, True])
def test_a_tunnelled_write_leaves_nobody_stale(secured, realm, front, reported):
    proxy = front("auth", "cache.max_age=1h", *coprocessor.settings(secured) * reported)
    if reported:
        await_feed(proxy)
    cached = log_in(realm.alice, proxy).table("shared")
    cached.put(b"t", {b"f:v": b"old"})

    def hits():
        before = outcomes(proxy).get("hit", 0)
        return cached.row(b"t") == cached.row(b"t") and outcomes(proxy).get("hit", 0) > before

    wait_for(hits, "a hit")
    with socket.create_connection(proxy.address) as stranger:  # It never logs in.
        stranger.sendall(b"\1\0\0\0\6GSSAPI\2\0\0\0\x12\x1b\5hbase\x1b\x09localhost")
        assert stranger.recv(1) == b"\3"
        assert hits()
    tunnelled = realm.bob.connect(proxy.address, "hbase")
    tunnelled.table("shared").put(b"t", new := {b"f:v": b"new"})
    wait_for(lambda: cached.row(b"t") == new, "the write to show", 5 * reported)
    assert hits() == reported
    tunnelled.close()
    wait_for(hits, "a hit")
    assert cached.row(b"t") == new


def test_a_wrong_service_name_is_named_on_either_side(secured, realm, front):
    with pytest.raises(Exception, match=r"hbase/localhost.* not found in keytab"):
        realm.alice.connect(front("http").address, "hbase")
    for way, wrong in ("auth", "HTTP"), ("http", PROXY):
        proxy = front(way, f"kerberos.gateway_principal={wrong}/_HOST", ready=False)
        await_problem(proxy, f"refuses the proxy's ticket for {wrong}/localhost")
        assert ("hbase.thrift.spnego.principal" in readiness(proxy)) == (way == "http")
        proxy.kill()


def test_a_name_that_doas_could_misread_is_refused(realm, front):
    realm.add("odd", "alice ")
    with pytest.raises(Exception, match="not safe in doAs"):
        log_in(User(realm.log_in("alice ", keytab="odd")), front("http"))


def test_an_expired_ticket_is_named(realm, front, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("KRB5_CONFIG", str(realm.configure("strict.conf", skew=2)))
        proxy = front("auth", "upstream.idle_timeout=200ms")
    alice = User(realm.log_in("alice", life="4s"))
    late, table = alice.negotiate(PROXY, True), log_in(alice, proxy).table("private")
    assert table.row(b"r1") == WHOLE
    time.sleep(7.2)
    assert "Ticket expired" in over_http(proxy, late)[1]
    with pytest.raises(
        Exception, match="the ticket that alice delegated is no use: it has expired"
    ):
        table.row(b"r2")
    assert log_in(realm.alice, proxy).table("private").row(b"r2") == WHOLE


def test_it_renews_follows_its_keytab_and_outlasts_the_kdc(secured, realm, serve, monkeypatch):
    keytab = realm.add("brief", f"{PROXY}/brief", "brief/localhost", life="6s")
    with Relay(realm.address) as kdc:
        with monkeypatch.context() as patch:
            patch.setenv("KRB5_CONFIG", str(realm.configure("relayed.conf", kdc.address)))
            settings = f"kerberos={keytab}", "upstream.health_interval=200ms", NO_PREFETCH
            proxy = serve(named(secured.gateways.http), *settings)

        def table(user=realm.alice):
            return user.connect(proxy.address, "brief").table("private")

        assert table().row(b"r0") == WHOLE
        realm.rotate("brief", f"{PROXY}/brief", "brief/localhost")
        wait_for(lambda: proxy.log.count("logged in as") >= 3, "two renewals")
        alice = User(realm.log_in("alice"))
        assert table(alice).row(b"r1") == WHOLE

        kdc.flowing.clear()  # It takes connections, and says nothing.
        await_problem(proxy, "the KDC did not answer in time")
        alice = User(realm.log_in("alice"))
        miss = background(table(alice).row, b"r2")
        for _ in range(20):
            assert table(alice).row(b"r1") == WHOLE
        assert not miss.done()
        with pytest.raises(Exception, match="KDC"):
            miss.result()
        kdc.stop()
        kdc.flowing.set()
    await_problem(proxy, "has expired, and the proxy cannot log in")
    assert "Cannot contact any KDC" in readiness(proxy)
    with Relay(realm.address, kdc.address):
        await_problem(proxy, "ready")
        assert table(User(realm.log_in("alice"))).row(b"r2") == WHOLE
