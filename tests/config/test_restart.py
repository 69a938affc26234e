"""A reload is checked as it will run, with the settings that wait for a restart as they were."""

import re
from pathlib import Path

import pytest
import yaml

from palpatine.config import loader, restart
from palpatine.config.document import ConfigError
from palpatine.lab.processes import free_address, wait_for
from tests.support import connect

FEED = "feed: {address: 127.0.0.1:9192, secret: sesame}\n"
REDIS = "redis: redis://127.0.0.1\n"
PORT = "ports: {127.0.0.1:9193: polled}\n"


def reload(old, new):
    return loader.parse("p", new.encode(), running=loader.parse("p", old.encode()))


@pytest.mark.parametrize(
    ("old", "new", "place", "waits"),
    [
        ("", FEED + "cache: {coherence: delta 1}", "p:2: cache.coherence", "feed.address"),
        ("", REDIS + "cache: {coherence: diff 5%}\nworkers: 2", "p:2: cache.coherence", "redis"),
        ("", FEED + "tables: {t: {coherence: strict}}", "p:2: tables.t.coherence", "feed.address"),
        (REDIS, REDIS + FEED + "cache: {coherence: strict}", "p:3: cache", "feed.address"),
        (PORT, REDIS + "ports: {127.0.0.1:9193: delta 2}", "p:2: ports.127.0.0.1:9193", "redis"),
        (
            PORT,
            FEED + "ports: {127.0.0.1:9193: {tables: {t: strict}}}",
            "p:2: ports.127.0.0.1:9193.tables.t",
            "feed.address",
        ),
        (
            "",
            REDIS + FEED + "cache: {coherence: delta 1}\nworkers: 2",
            "p:3: cache.coherence",
            "feed.address and redis",
        ),
    ],
)
def test_what_start_up_would_refuse_is_refused_with_the_setting_that_waits(old, new, place, waits):
    loader.parse("p", new.encode())
    with pytest.raises(ConfigError, match=f"^{place}.* needs .*the change to {waits} waits"):
        reload(old, new)


def test_a_file_that_the_next_start_would_refuse_is_refused_too():
    with pytest.raises(ConfigError, match=r"needs the feed set up$"):
        reload(FEED, "cache: {coherence: delta 1}")


def test_a_new_ports_mode_waits_with_the_feed_that_it_needs(caplog):
    settings = reload("", FEED + "ports: {127.0.0.1:9193: strict}\ncache: 1MB")
    assert settings == loader.parse("p", b"cache: 1MB")
    assert "ports are opened and closed at the next restart" in caplog.text


def test_a_port_that_is_removed_keeps_its_mode_and_the_others_change():
    old = FEED + "ports: {127.0.0.1:1: strict, 127.0.0.1:2: polled}"
    settings = reload(old, "ports: {127.0.0.1:2: one-time}")
    assert [str(port.coherence) for port in settings.ports.values()] == ["strict", "one-time"]
    assert settings.feed.address


def test_what_follows_from_a_setting_that_waits_does_not_move():
    new = "listen: 127.0.0.1:1\nupstream: gateway\nworkers: 4\ncache: {policy: lru}"
    assert reload("", new) == loader.load()
    assert reload("", new).model_path == loader.load().model_path


def test_the_bound_that_really_holds_is_a_warning(caplog):
    assert reload("", FEED + "cache: {max_age: 6h}").cache.max_age == 6 * 3600
    assert "until that restart, changes made behind the proxy show within 6h" in caplog.text


def test_a_refused_edit_promises_nothing_for_the_restart(caplog):
    with pytest.raises(ConfigError):
        reload("", FEED + "cache: {coherence: strict}")
    assert not caplog.text


def test_the_reference_marks_exactly_the_settings_that_wait():
    text = (Path(loader.__file__).parent / "palpatine.yaml").read_text()
    marked, section = set(), ""
    for indent, key, rest in re.findall(r"(?m)^( *)(\w+):(.*)", text):
        section = section if indent else key
        if "[restart]" in rest:
            marked.add(f"{section}.{key}" if indent else key)
    assert marked == set(restart.NEED_RESTART)


def test_a_running_proxy_applies_no_part_of_a_refused_edit(gateway, serve, tmp_path):
    (config := tmp_path / "p.yaml").write_text("cache: {max_age: 1ms}")
    t = connect(proxy := serve(gateway, config=config)).table("t")
    feed = {"address": str(free_address()), "secret": "sesame"}
    edit = {"feed": feed, "cache": {"max_age": "6h", "coherence": "delta 1"}}
    config.write_text(yaml.safe_dump(edit))
    wait_for(lambda: proxy.metric("config_reloads_total", result="rejected"), "the refusal")
    assert "the change to feed.address waits for a restart" in proxy.log
    assert t.row(b"r1") == {b"f:v": b"old"}
    connect(gateway).table("t").put(b"r1", {b"f:v": b"new"})
    wait_for(lambda: t.row(b"r1") == {b"f:v": b"new"}, "the write behind the proxy")
