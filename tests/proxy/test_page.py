import random
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from palpatine.config.installation import VERSION
from tests.support import connect, settle

pytestmark = pytest.mark.needs("chromium")
MARKUP = b"<img src=x onerror=alert(1)>\xff"


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.complaints, page.urls = [], []
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on("dialog", lambda dialog: page.complaints.append(dialog))
        page.on("request", lambda request: page.urls.append(request.url))
        expect.set_options(timeout=15_000)
        yield page
        assert not page.complaints


def teach(proxy):
    t = connect(proxy).table("t")
    for number, user in enumerate(random.Random(1).sample(range(10**8, 10**9), 120)):
        if number == 60:
            proxy.await_model()
        for row in MARKUP + b":%d" % user, b"%d#cart" % user, b"r0", b"r1":
            t.row(row)
            settle(proxy) if number >= 110 else None


def test_it_says_how_the_proxy_is_and_what_has_paid_with_keys_as_text(gateway, serve, page):
    proxy = serve(gateway, "mining.interval=200ms")
    teach(proxy)
    page.goto(f"http://{proxy.admin}/")
    expect(page.locator("#state")).to_have_text("Ready")
    expect(page.locator("#tables tr").nth(1)).to_contain_text("t480")
    expect(page.locator("#causes")).to_contain_text("had not been read yet")
    expect(page.locator("#build")).to_contain_text(f"Version {VERSION}, up for")
    expect(page.locator("#health")).to_contain_text(f"{gateway.address} is up")
    expect(page.locator("#health .card").last).to_contain_text("No checks yet")
    assert not page.locator("#health .card").last.locator(".good").count()
    expect(page.locator("#gains")).to_contain_text(
        re.compile(r"made 480 calls, and HBase got 2\d\d")
    )
    example = r"After a read of <img src=x onerror=alert\(1\)>\\xFF:\d+ of t, it fetches \d+#cart\."
    expect(page.locator("#patterns")).to_contain_text(re.compile(example))
    expect(page.locator("#patterns")).to_contain_text("; then “#cart”")
    expect(page.locator("#patterns")).not_to_contain_text("r1")  # It is never worth a prefetch.
    expect(page.locator("#charts svg")).to_have_count(3)
    assert not page.locator("img").count()
    assert all(url.startswith(f"http://{proxy.admin}/") for url in page.urls)
    for width in 1366, 360:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    gateway.stop()
    connect(proxy).table("t").row(b"r1")
    with pytest.raises(Exception, match="palpatine:"):
        connect(proxy).table("t").row(b"absent")
    expect(page.locator("#health")).to_contain_text("0 of 1 up")
    expect(page.locator("#health")).to_contain_text(re.compile(r"\d in the last 5 minutes"))
    proxy.stop()
    expect(page.locator("#state")).to_contain_text("does not answer")


def test_keys_are_hidden_until_the_token_is_given(gateway, serve, page):
    proxy = serve(gateway, "mining.interval=200ms", "admin.token=open sesame")
    teach(proxy)
    page.goto(f"http://{proxy.admin}/")
    expect(page.locator("#denied")).to_contain_text("needs the admin token")
    expect(page.locator("#tables tr")).to_have_count(2)
    assert "cart" not in page.content()
    page.fill("#token", "open sesame")
    page.click("#login button")
    expect(page.locator("#patterns")).to_contain_text("#cart")
