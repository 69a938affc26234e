import signal
import subprocess
import sys
import urllib.error

import pytest

from palpatine.lab.processes import free_address, wait_for
from tests.support import Gate, background, connect, outcomes


def reloads(proxy, result, count=1):
    wait_for(lambda: proxy.metric("config_reloads_total", result=result) == count, "a reload")


def test_saving_the_file_applies_it_and_a_bad_edit_does_not(gateway, serve, tmp_path):
    (config := tmp_path / "p.yaml").write_text("cache: {size: 1MB}")
    proxy = serve(gateway, config=config)
    t = connect(proxy).table("t")
    t.rows([b"r%d" % number for number in range(100)])
    config.write_text("cache: {size: 10KB}\nupstream: {pool: 3}")
    reloads(proxy, "applied")
    wait_for(lambda: 0 < proxy.metric("cache_bytes") <= 10_240, "the cache to shrink")
    assert "upstream.pool has changed, which takes effect at the next restart" in proxy.log
    config.write_text("cache: {sise: 1GB}")
    reloads(proxy, "rejected")
    assert "keeping the old settings" in proxy.log
    assert "p.yaml:1: cache.sise" in proxy.log
    assert proxy.metric("cache_capacity_bytes") == 10_240
    config.write_text("tables: {t: {cache: off}}")
    proxy.popen.send_signal(signal.SIGHUP)
    reloads(proxy, "applied", 2)
    assert t.row(b"r99")
    assert outcomes(proxy) == {"miss": 100, "bypass": 1}


def test_a_config_maps_swapped_link_is_followed(gateway, serve, tmp_path):
    for version, size in ("..1", "1MB"), ("..2", "2MB"):
        (tmp_path / version).mkdir()
        (tmp_path / version / "p.yaml").write_text(f"cache:\n  size: {size}")
    (tmp_path / "..data").symlink_to("..1")
    (tmp_path / "p.yaml").symlink_to("..data/p.yaml")
    proxy = serve(gateway, config=tmp_path / "p.yaml")
    (tmp_path / "..new").symlink_to("..2")
    (tmp_path / "..new").rename(tmp_path / "..data")
    reloads(proxy, "applied")
    assert proxy.metric("cache_capacity_bytes") == 2 * 2**20


def test_sigterm_drains_calls_in_flight(gateway, serve):
    proxy, gate = serve(gateway), Gate(gateway, "mutateRows", after=False)
    idle = connect(proxy)
    idle.tables()
    write = background(connect(proxy).table("t").put, b"r1", {b"f:v": b"new"})
    gate.wait()
    proxy.popen.terminate()
    wait_for(lambda: "draining 1 calls" in proxy.log, "the drain")
    with pytest.raises(urllib.error.HTTPError, match="503"):
        proxy.get("/readyz")
    gate.open()
    write.result()
    assert proxy.popen.wait(15) == 0


def test_labels_are_bounded_and_hold_no_key(gateway, serve):
    proxy = serve(gateway)
    connection = connect(proxy)
    for number in range(230):
        connection.create_table(f"n{number}", {"f": {}})
        connection.table(f"n{number}").row(b"secret-key")
    with pytest.raises(Exception, match="TableNotFound"):
        connection.table('no"such').row(b"secret-key")
    page = proxy.get("/metrics")
    assert page.count('outcome="miss"') == 201
    assert "secret-key" not in page
    assert outcomes(proxy, table="(other)") == {"miss": 30, "bypass": 1}


def test_a_taken_port_is_named_without_a_traceback(gateway):
    command = [sys.executable, "-m", "palpatine.cli", "serve", "--set", "mining.model_file=off"]
    command += [
        "--listen",
        gateway.address,
        "--upstream",
        free_address(),
        "--admin",
        free_address(),
    ]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 1
    assert f"cannot listen on {gateway.address}: Address already in use" in done.stderr
    assert "Traceback" not in done.stderr
