"""What is easily misread gets its evident meaning, or a message with its line and its cure."""

import re

import pytest

from palpatine.config import loader, settings
from palpatine.config.document import ConfigError
from palpatine.config.settings import Settings
from tests.support import palpatine


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("HOME", "/home/someone")
    monkeypatch.setenv("WORD", "sesame")


def parse(text, *overrides):
    return loader.parse("p", text.encode(), overrides)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        *((f"{key}: off", "") for key in ("trace", "feed", "redis")),
        ("trace: {directory: No}\nlisten: {tls_cert: ''}\nmining: {model_file: true}", ""),
        ("trace: ~/traces", "trace: /home/someone/traces"),
        ("prefetch: off", "prefetch: {heuristic: 'off'}"),
        ("cache: off", "cache: {size: 0}"),
        ("admin:\n  token: ${WORD}", "admin: {token: sesame}"),
        ("admin:\n  token: |\n    sesame\n", "admin: {token: sesame}"),
        ("redis: redis://:${WORD}@h", "redis: redis://:sesame@h"),
        ("cache: ${UNSET:-4GB}", "cache: {size: 4GB}"),
        ("upstream: gateway, 10.0.0.1", "upstream: [gateway:9090, 10.0.0.1:9090]"),
        ("upstream: pool:9090", "upstream: [pool:9090]"),
        *(
            (f"upstream: {v6}", "upstream: '[::1]:9090'")
            for v6 in ("[::1]:9090", "[[::1]:9090]", "[::1]")
        ),
        ("ports:\n  [::1]:9193: polled  # it's", "ports: {'[::1]:9193': polled}"),
        ("listen: 0.0.0.0:9090\nupstream: gateway", "listen: 0.0.0.0:9090\nupstream: gateway:9090"),
        ("cache: {max_age: 1h30m}", "cache: {max_age: 90m}"),
        ("cache: {coherence: temporal 1m 30s}", "cache: {coherence: {temporal:90s}}"),
        ("cache: {size: 268435456, max_age: 60, scan_share: 0.05}", ""),
        (
            "tables: {a: &a {cache: no}, b: &b {max_age: 1s}, c: {<<: [*a, *b]}}",
            "tables: {a: {cache: no}, b: {max_age: 1s}, c: {cache: no, max_age: 1s}}",
        ),
    ],
)
def test_it_has_its_evident_meaning(text, meaning, caplog):
    assert parse(text) == parse(meaning)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tables:\n  users: {cache:false}", "p:2: tables.users: write `cache: VALUE`"),
        ("tables:\n  users: off", "write `tables: {NAME: {cache: false}}`"),
        ("cache: {size:4GB}", "p:1: cache: write `size: VALUE`"),
        ("trace:\n  directory:/traces", "trace: write `directory: VALUE`"),
        ("upstream:\n  timeout:5000", "upstream: write `timeout: VALUE`"),
        ("admin: {token:hush}", "admin: write `token: VALUE`"),
        ("\nbogus_key:", "p:2: bogus_key: unknown key"),
        ("cache: {size: 1,000}", "cache.000: unknown key"),
        ("trace: on", "names no folder"),
        (
            "admin:\n  token: ${UNSET}",
            "p:2: admin.token: the environment variable UNSET is not set",
        ),
        ("admin: {token: ${WORD}}", "put the value in single quotes"),
        ("admin:\n  token: !env hush", "p:2: YAML tags are not understood"),
        ("\nupstream: localhost:9190", "p:2: upstream.addresses.0: the gateway localhost:9190 is"),
        (
            "\nlisten: 0.0.0.0:9090",
            "p:2: listen.address: the gateway 127.0.0.1:9090 is the proxy's",
        ),
        ("upstream: 127.0.0.1:9191", "own admin.address"),
        ("upstream: 127.0.0.1.9090", "is not an address"),
        ("cache: {max_age: 1m30}", "is not a duration"),
        ("cache: {max_age: 5m5m}", "is not a duration"),
        ("prefetch: {min_precision: 15}", "write 15%"),
        ("mining: {memory: 64MB}", "greater than or equal to 96MB"),
    ],
)
def test_it_is_an_error(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)) as error:
        parse(text)
    assert "hush" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prefetch:\n  budget: 35", "p:2: prefetch.budget: 35 has no % sign, so it is 3500%"),
        ("cache:\n  size: 256", "p:2: cache.size: 256 has no unit, so it is in bytes; write 256MB"),
        ("tables: {t: {max_age: 60000}}", "in seconds; write 60000ms"),
        ("tables:\n  users:", "p:2: tables.users: this is empty"),
        ("tables:\n  users:\n    cache:", "p:3: tables.users.cache: this has no value"),
        ("admin:\n  token: $HUSH", "write a variable as ${NAME}"),
        ("admin:\n  token: ENV:HUSH", "write env:NAME"),
        ("admin:\n  token: #HUSH", "a # starts a comment"),
        ("admin:\n  token: none", "leave the value empty"),
        ("feed: {secret: HUSH}", "there is no feed until"),
    ],
)
def test_it_is_a_warning(text, message, caplog):
    parse(text)
    assert message in caplog.text
    assert "HUSH" not in caplog.text


def test_a_warning_changes_no_value_and_reaches_the_operator(gateway, serve, tmp_path):
    (config := tmp_path / "p.yaml").write_text("prefetch: {budget: 35}")
    assert "budget: 3500%" in palpatine("check-config", config)
    assert f"WARNING {config}:1: prefetch.budget" in serve(gateway, config=config).log


def test_a_retired_setting_is_accepted_with_a_note(monkeypatch, caplog):
    monkeypatch.setitem(settings.RETIRED, "cache.shards", "there is one table")
    assert parse("cache:\n  shards: 8") == parse("", "cache.shards=8") == Settings()
    assert "p:2: cache.shards: this no longer does anything: there is one table" in caplog.text


def test_an_override_keeps_the_rest_of_what_the_file_says():
    text = "tables: {t: {cache: no}}\nports: {127.0.0.1:1: polled}"
    both = parse(text, "tables.default:t.max_age=1s", "ports.127.0.0.1:1.tables.u=one-time")
    assert (both.table(b"t").cache, both.table(b"t").max_age) == (False, 1)
    assert [str(port.coherence) for port in both.ports.values()] == ["polled"]
    with pytest.raises(ConfigError, match="unknown key"):
        parse("", "bogus=")
