"""No web page may use the Thrift port, and every other HTTP client may."""

import http.server
import shutil
import socket
import threading

import pytest
from playwright.sync_api import sync_playwright
from thriftpy2.http import make_client

from palpatine.config.settings import Listen
from palpatine.config.units import HostPort
from palpatine.lab.gateway.handler import SERVICE
from palpatine.lab.processes import free_address, wait_for
from palpatine.proxy.front.browsers import refusal
from tests.support import Port, call_bytes, connect, post, put, value_of

WRITE = call_bytes("mutateRow", b"t", b"r1", put(b"f:v", b"from a page"), {})
READ = call_bytes("getRow", b"t", b"r1", {})
HERE, PAGE, APP = "127.0.0.1:9190", "page.example:9190", "app.test"
SAME = {"Sec-Fetch-Site": "same-origin"}


@pytest.mark.parametrize(
    ("bound", "headers", "cause"),
    [
        *(
            ("127.0.0.1", {"Host": host}, None)
            for host in (HERE, "LocalHost.", "[::1]", "[::1]:1", "10.0.0.7:80", "App.test:1", "")
        ),
        ("127.0.0.1", {"Host": socket.gethostname()}, None),
        ("127.0.0.1", {"Host": HERE, "Sec-Fetch-Mode": "cors"}, None),  # Node's fetch
        ("alias", {"Host": "alias:9190"}, None),
        ("0.0.0.0", {"Host": "service.cluster.local"}, None),
        *(
            (bound, {"Host": host}, "foreign_host")
            for bound in ("127.0.0.1", "localhost", "alias")
            for host in (PAGE, "localhost.page.example", "127.0.0.1.page.example", "localhost:1@x")
        ),
        *(
            (bound, {"Host": HERE, "Origin": origin}, "browser")
            for bound in ("127.0.0.1", "0.0.0.0")
            for origin in (f"http://{PAGE}", "http://127.0.0.1:8000", f"http://{APP}", "null", "")
        ),
        ("127.0.0.1", {"Host": HERE, "Sec-Fetch-Site": "same-site"}, "browser"),
        ("0.0.0.0", {"Host": PAGE, "Origin": f"http://{PAGE}"}, "browser"),
        ("0.0.0.0", {"Host": PAGE, "Origin": f"http://{PAGE}", **SAME}, "browser"),
        ("0.0.0.0", {"Host": APP, "Origin": f"http://{APP}"}, None),
        ("127.0.0.1", {"Host": HERE, "Origin": f"https://{APP}", **SAME}, None),
    ],
)
def test_who_is_refused(bound, headers, cause):
    refused = refusal(headers, Listen(http_hosts=[APP]), HostPort(bound, 9190), "127.0.0.1")
    assert (refused and refused.cause) == cause


@pytest.mark.parametrize("workers", [1, 2])
def test_refusals_are_explained_logged_and_counted(gateway, serve, workers):
    other = free_address()
    proxy = serve(
        gateway, f"workers={workers}", f"listen.http_hosts={APP}", f"ports.{other}=polled"
    )
    for server in proxy, Port(other):
        assert post(server, WRITE, {"Origin": "http://page.example"})[0] == 403
        status, text, _ = post(server, READ, {"Host": "page.example"})
        assert (status, b"listen.http_hosts" in text) == (403, True)
        assert b"old" in post(server, READ, {"Host": APP})[1]
    assert proxy.metric("refusals_total", cause="browser") == 2
    assert proxy.metric("refusals_total", cause="foreign_host") == 2
    assert "for another site, 'http://page.example'" in proxy.log
    client = make_client(SERVICE, "localhost", proxy.address.port)
    assert value_of(client.getRow(b"t", b"r1", {})) == b"old"


def test_http_can_be_switched_off(gateway, serve):
    proxy = serve(gateway, "listen.http=false")
    status, text, _ = post(proxy, WRITE)
    assert (status, b"listen.http: false" in text) == (403, True)
    assert proxy.metric("refusals_total", cause="http_off") == 1
    assert connect(proxy).table("t").row(b"r1") == {b"f:v": b"old"}


class Blank(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


@pytest.mark.needs("chromium")
def test_a_page_in_chromium_can_neither_write_nor_read_nor_purge(gateway, serve):
    proxy = serve(gateway)
    connect(proxy).table("t").row(b"r1")
    send = """([url, bytes, options]) => fetch(
        url, {method: "POST", mode: "no-cors", body: new Uint8Array(bytes), ...options}
    ).then(reply => reply.status)"""
    with (
        http.server.ThreadingHTTPServer(site := free_address(), Blank) as server,
        sync_playwright() as playwright,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        rebinding = ["--host-resolver-rules=MAP page.example 127.0.0.1", "--no-proxy-server"]
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=rebinding
        )
        page, url = browser.new_page(), f"http://{proxy.address}/"
        page.goto(f"http://{site}/")
        for options in {}, {"referrerPolicy": "no-referrer"}:
            page.evaluate(send, [url, list(WRITE), options])
        page.evaluate("([u, b]) => navigator.sendBeacon(u, new Uint8Array(b))", [url, list(WRITE)])
        wait_for(lambda: proxy.metric("refusals_total", cause="browser") == 3, "three refusals")
        page.evaluate(send, [f"http://{proxy.admin}/purge", list(b'{"all": true}'), {}])

        page.goto(f"http://page.example:{proxy.address.port}/")
        assert page.evaluate(send, ["/", list(READ), {"mode": "same-origin"}]) == 403
        assert page.goto(f"http://page.example:{proxy.admin.port}/learned").status == 403
        server.shutdown()
    assert proxy.metric("cache_entries") == 1
    assert connect(gateway).table("t").row(b"r1") == {b"f:v": b"old"}
