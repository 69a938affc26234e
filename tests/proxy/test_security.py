"""What needs no KDC. `tests/hbase/secured` has the rest."""

import pickle
import time

import pytest
from thriftpy2.thrift import TPayload

from palpatine.config.settings import Settings
from palpatine.lab.processes import wait_for
from palpatine.lab.sockets import ThreadedServer
from palpatine.proxy.core import owners
from palpatine.proxy.core.caller import Identity
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.metrics import Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.core.refresh import route_of
from palpatine.proxy.front.exposure import exposure
from palpatine.proxy.learning import hot_keys
from palpatine.proxy.wire.codec import BINARY
from tests.support import Raw, call_bytes, connect, outcomes, pack, palpatine, post


def test_accounts_have_keys_of_their_own_and_their_routes_are_bounded():
    engine = Engine(Settings(), Metrics(), Outlet())

    def route(account):
        return engine.routes(BINARY, engine.settings.listen.address, Identity(account)).find(
            b"t\0\0"
        )

    held, key = route("alice"), route("bob").key
    assert len({route("").key, held.key, key}) == 3
    assert route_of(engine, b"t", key).routes.identity.account == "bob"
    for number in range(2 * owners.MAX_RECENT):
        route(str(number))
    assert len(engine.owners.live) == owners.MAX_RECENT + 1
    assert route_of(engine, b"t", key) is None
    assert route("bob").key == key
    engine.configure(engine.settings.vary("cache", max_age=7))
    assert held.routes.find(b"t\0\0").max_age == 7
    assert engine.routes(BINARY, None, Identity("bob", cached=False)).find(b"t\0\0") is None


def test_a_strict_table_is_strict_for_an_account_too():
    feed = {"address": "127.0.0.1:1", "secret": "s"}
    settings = Settings.model_validate({"feed": feed, "tables": {"t": {"coherence": "strict"}}})
    routes = Engine(settings, Metrics(), Outlet()).routes(BINARY, None, Identity("alice"))
    assert routes.find(b"t\0\0").rule.strict


def test_an_identity_prints_no_secret_and_keeps_its_ticket_at_home():
    identity = Identity("a", headers=[("Key", "s3cret")], ticket="s3cret")
    assert "s3cret" not in repr(identity)
    assert pickle.loads(pickle.dumps(identity)).ticket is None


def test_an_accounts_keys_are_not_saved_for_warming(gateway, serve):
    proxy = serve(serve(gateway), "upstream.transport=http")
    for row, headers in [(b"r1", {})] * 3 + [(b"r2", {"X-Key": "k"})] * 3:
        post(proxy, call_bytes("getRow", b"t", row, {}), headers)
    assert outcomes(proxy) == {"bypass": 1, "miss": 2, "hit": 3}
    proxy.stop()
    saved = hot_keys.load(proxy.log_path.with_name(f"{proxy.address.port}.model.keys"))
    assert [keys.rows for keys in saved] == [[b"r1"]]


class Granting(ThreadedServer):
    """Later gateways have `revoke`. This one answers it, and passes the rest on."""

    def __init__(self, gateway):
        self.gateway, self.result = gateway, b"\2\0\0\1\0"
        super().__init__()

    def serve(self, connection):
        far = Raw(self.gateway).socket
        while call := connection.recv(65536):
            if b"revoke" in call:
                connection.sendall(b"\x80\1\0\2" + call[4:18] + self.result)
            else:
                far.sendall(call)
                connection.sendall(far.recv(65536))


def test_nothing_is_cached_until_a_revoke_has_spread(gateway, serve):
    class Empty(TPayload):
        thrift_spec, default_spec = {}, []

    def hits_after_revoke():
        table.row(b"r1")
        (client := Raw(proxy)).socket.sendall(pack("revoke", Empty()))
        assert client.read(18 + len(granting.result)).endswith(granting.result)
        before = outcomes(proxy).get("hit", 0)
        table.row(b"r1"), table.row(b"r1")
        return outcomes(proxy).get("hit", 0) - before

    with Granting(gateway) as granting:
        proxy, done, refusal = serve(granting), granting.result, b"AccessDeniedException"
        table = connect(proxy).table("t")
        granting.result = b"\x0c\0\1\x0b\0\1" + len(refusal).to_bytes(4) + refusal + b"\0\0"
        assert hits_after_revoke() == 2
        granting.result, began = done, time.monotonic()
        assert hits_after_revoke() == 0 or time.monotonic() - began > 2
        wait_for(lambda: table.row(b"r1") and outcomes(proxy)["hit"] > 2, "hits to resume")


def test_an_open_port_is_named(gateway, tmp_path):
    (pem := tmp_path / "any.pem").touch()
    assert exposure(Settings()) is None
    assert "0.0.0.0:9193" in exposure(Settings(ports={"0.0.0.0:9193": "polled"}))
    listen = {"address": "0.0.0.0:9190", "tls_cert": pem}
    assert exposure(Settings(listen=listen))
    assert exposure(Settings(listen=listen | {"tls_client_ca": pem})) is None
    options = "--upstream", gateway.address, "--wait", 0, "--set", "listen=0.0.0.0:9190"
    assert "authenticates nobody on 0.0.0.0:9190" in palpatine("doctor", *options)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("kerberos: {qop: auth-conf}", "qop is set, so keytab must be too"),
        ("kerberos: {service_users: [alice]}", "not a whole principal"),
        ("listen: {tls_client_ca: FILE}", "so tls_cert must be too"),
        ("upstream: {headers_file: FILE}", "line 2 of"),
    ],
)
def test_settings_that_would_protect_nothing_are_refused(tmp_path, text, problem):
    (file := tmp_path / "file").write_text("Name: value\ns3cret\n")
    (config := tmp_path / "c.yaml").write_text(text.replace("FILE", str(file)))
    said = palpatine("check-config", config, status=1)
    assert problem in said
    assert "s3cret" not in said
