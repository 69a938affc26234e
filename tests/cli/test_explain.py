import pytest

from tests.support import connect, palpatine


@pytest.mark.parametrize("workers", [1, 2])
def test_it_says_what_is_cached_what_is_predicted_and_what_bypasses(gateway, serve, workers):
    settings = "mining.interval=200ms", "tables.raw.cache=false", f"workers={workers}"
    proxy = serve(gateway, *settings, "admin.token=t")
    t = connect(proxy).table("t")
    for row in [b"\xff<a>&b", b"r2\0"] * 5:
        t.row(row)
    proxy.await_model()
    flags = "--admin", proxy.admin, "--token", "t"
    said = palpatine("explain", "t", r"\xff<a>&b", *flags)
    assert said.startswith("t \\xFF<a>&b\nCached")
    assert "s old, good for" in said
    assert "t r2\\x00 (whole row; sequence" in said
    assert "It is not cached" in palpatine("explain", "t", "r9", *flags)
    assert "the table has cache: false" in palpatine("explain", "raw", "r9", *flags)
    assert "needs the admin token" in palpatine("explain", "t", "r9", *flags[:2], status=1)
