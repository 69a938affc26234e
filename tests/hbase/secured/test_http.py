"""TLS, client certificates, and a real gateway behind other authentication."""

import contextlib
import gzip
import http.client
import http.server
import ssl
import threading
import uuid

import pytest
import trustme

from palpatine.lab.kerberos.realm import REALM
from palpatine.lab.processes import free_address, wait_for
from tests.hbase.secured.support import (
    DENIED,
    NO_PREFETCH,
    OPEN,
    WHOLE,
    log_in,
    over_http,
    readiness,
    until_hit,
)
from tests.support import Port, call_bytes, outcomes, post


def test_tls_to_a_gateway_that_takes_no_doas(secured, realm, front):
    trust = "upstream.tls=on", f"upstream.tls_ca={secured.folder / 'ca.pem'}", NO_PREFETCH
    proxy = front("https", *trust, f"kerberos.service_users=alice@{REALM}")
    with pytest.raises(Exception, match="weaker protection than auth-conf"):
        log_in(realm.alice, proxy, qop="auth-int")
    until_hit(proxy, log_in(realm.alice, proxy).table("shared").row)
    with pytest.raises(Exception, match=r"set hbase\.thrift\.support\.proxyuser"):
        log_in(realm.bob, proxy)
    proxy = front("https", *trust, "kerberos.qop=auth")
    for _ in range(2):  # A ticket for the gateway itself is passed on.
        assert over_http(proxy, realm.alice.negotiate("HTTP")) == WHOLE
        assert over_http(proxy, realm.bob.negotiate("HTTP")) == DENIED
    assert outcomes(proxy) == {"bypass": 4}
    untrusting = front("https", "upstream.tls=on", ready=False)
    wait_for(lambda: "certificate is not trusted" in readiness(untrusting), "the cause")


@contextlib.contextmanager
def hosted(secured, keys, tls=None):
    """Stand for a hosted service, which takes an access key and calls HBase as that key's user."""
    heard = []

    class Service(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            call = self.rfile.read(int(self.headers["Content-Length"]))
            heard.append(self.headers)
            status, body = 403, b""
            if user := keys.get(self.headers["X-Access-Key"]):
                status, body, _ = post(secured.gateways.http, call, user.negotiate("HTTP"))
            self.send_response(status)
            self.send_header("Set-Cookie", f"for={self.headers['X-Access-Key']}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(address := free_address(), Service) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield Port(address), heard
        finally:
            server.shutdown()


def test_access_keys_are_passed_on_and_cached_under(secured, realm, serve, tmp_path):
    keys = {"s3cret-own": secured.admin, "s3cret-a": realm.alice, "s3cret-b": realm.bob}
    alice, bob = ({"X-Access-Key": key} for key in ("s3cret-a", "s3cret-b"))
    (own := tmp_path / "headers").write_text("X-Access-Key: s3cret-stale\n")
    with hosted(secured, keys) as (service, heard):
        bare = serve(service, "upstream.transport=http")
        assert "calls pass uncached until upstream.headers_file is set" in readiness(bare)
        assert (over_http(bare, alice), over_http(bare, bob)) == (WHOLE, DENIED)

        settings = f"upstream.headers_file={own}", f"trace={tmp_path / 'trace'}", "log_level=debug"
        settings += "upstream.transport=http", "listen.neutral_headers=X-Job", NO_PREFETCH
        proxy = serve(service, *settings, ready=False)
        wait_for(lambda: "refuses those in upstream.headers_file" in readiness(proxy), "the cause")
        own.write_text("# rotated\nX-Access-Key: s3cret-own\n")
        wait_for(lambda: proxy.get("/readyz"), "readiness")

        for number in range(4):
            neutral = {"X-Job": str(number), "traceparent": str(number)}
            assert over_http(proxy, alice | neutral, b"labelled") == WHOLE
            assert over_http(proxy, bob | neutral, b"labelled") == OPEN
        assert outcomes(proxy) == {"bypass": 2, "miss": 2, "hit": 4}
        assert {headers["X-Job"] for headers in heard} == {None, "0", "1"}
        for unstable in (
            lambda: {"X-Signature": uuid.uuid4().hex},
            lambda: {"Authorization": "Digest nonce=1"},
        ):
            assert [over_http(proxy, alice | unstable(), b"labelled") for _ in "abc"] == [WHOLE] * 3
        assert outcomes(proxy) == {"bypass": 8, "miss": 2, "hit": 4}

        assert over_http(proxy, {}, b"labelled")[0] == 403
        del keys["s3cret-a"]
        assert over_http(proxy, alice, b"labelled", b"r2")[0] == 403
        assert over_http(proxy, alice, b"labelled")[0] == 403  # though it is cached
        cookies = post(proxy, call_bytes("getRow", b"shared", b"r1", {}), bob)[2]
        assert cookies.get_all("Set-Cookie") == ["for=s3cret-b"]
        assert post(proxy, b"", {"X-Access-Key": "s3cret-" + "long" * 20_000})[0] == 400

        pages = [proxy.get(p) for p in ("/status", "/metrics", "/explain?table=labelled&row=r1")]
        proxy.stop()
    written = [p.read_bytes() for p in tmp_path.rglob("*") if p.is_file() and p != own]
    written = [gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data for data in written]
    assert any(b"labelled" in data for data in written)
    assert "s3cret" not in repr(pages + written)


def test_client_certificates_on_both_sides_are_checked_and_reloaded(secured, serve, tmp_path):
    old, new = trustme.CA(), trustme.CA()

    def issue(authority, name):
        authority.cert_pem.write_to_path(tmp_path / f"{name}-ca.pem")
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        pem.write_to_path(tmp_path / f"{name}.pem")

    def read(proxy, trusting, showing=None):
        trusting.configure_trust(context := ssl.create_default_context())
        if showing:
            showing.issue_cert("client").configure_cert(context)
        connection = http.client.HTTPSConnection(*proxy.address, context=context, timeout=30)
        with contextlib.closing(connection):
            body = call_bytes("getRow", b"private", b"r1", {})
            connection.request("POST", "/", body, {"X-Access-Key": "key"})
            return b"hidden" in connection.getresponse().read()

    issue(old, "listen"), issue(new, "upstream")
    wanting = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    wanting.verify_mode = ssl.CERT_REQUIRED
    old.configure_trust(wanting), new.issue_cert("127.0.0.1").configure_cert(wanting)
    with hosted(secured, {"key": secured.admin}, wanting) as (service, _):
        files = {"listen.tls_cert": "listen", "listen.tls_client_ca": "listen-ca"}
        files |= {"upstream.tls_cert": "upstream", "upstream.tls_ca": "upstream-ca"}
        settings = [f"{key}={tmp_path / name}.pem" for key, name in files.items()]
        proxy = serve(service, "upstream.tls=on", "upstream.transport=http", *settings, ready=False)
        wait_for(lambda: "does not answer" in readiness(proxy), "its certificate to be refused")
        issue(old, "upstream"), new.cert_pem.write_to_path(tmp_path / "upstream-ca.pem")
        wait_for(lambda: proxy.get("/readyz"), "its new certificate")

        assert read(proxy, old, old)
        for showing in None, new:
            with pytest.raises((OSError, http.client.HTTPException)):
                read(proxy, old, showing)
        wait_for(lambda: proxy.metric("refusals_total", cause="tls") == 2, "the count")
        assert "PEER_DID_NOT_RETURN_A_CERTIFICATE" in proxy.log
        (tmp_path / "listen.pem").write_text("half written")
        wait_for(
            lambda: read(proxy, old, old) and "keeping what was loaded" in proxy.log, "the log"
        )
        issue(new, "listen")
        wait_for(lambda: read(proxy, new, new), "the listener's new certificate")
