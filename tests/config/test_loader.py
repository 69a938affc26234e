import re

import pytest

from palpatine.config import loader
from palpatine.config.document import ConfigError
from palpatine.config.mistakes import dotted_keys
from palpatine.config.names import escape, unescape
from palpatine.config.settings import Settings
from tests.support import ROOT

ANNOTATED = ROOT / "config" / "palpatine.yaml"
SAMPLE = """cache:
  size: 1536MB  # café
  max_age: 90s
prefetch:
  heuristic: off
tables:
  2024: {max_age: 5s}
  ns:t:
    cache: no
"""


def parse(text, *overrides):
    return loader.parse("p.yaml", text.encode() if isinstance(text, str) else text, overrides)


def test_the_annotated_file_states_every_default():
    assert loader.load(ANNOTATED) == Settings()
    text = ANNOTATED.read_text()
    for key in dotted_keys():
        assert re.search(rf"\b{key.rpartition('.')[2]}:", text), key


def test_values_mean_what_their_setting_says():
    settings = parse(SAMPLE)
    assert settings.cache.size == 1536 * 2**20
    assert settings.prefetch.heuristic == "off"
    assert settings.table(b"2024").max_age == 5
    assert not settings.table(b"ns:t").cache


@pytest.mark.parametrize(
    "saved",
    [
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        SAMPLE.encode("utf-16-le"),
        SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("cp1252"),
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", "\t\n"),
        SAMPLE.replace("1536MB", "1536 mb"),
        SAMPLE.replace("1536MB", "1.5GiB"),
        SAMPLE.replace("90s", "1.5 minutes"),
        SAMPLE.replace("off", "false"),
        SAMPLE.replace("2024", "default:2024"),
        f"---\n{SAMPLE}mining:\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_settings(saved):
    assert parse(saved) == parse(SAMPLE)


@pytest.mark.parametrize("text", ["", "\ufeff", "# nothing\n", "---\n"])
def test_an_empty_file_gives_the_defaults(text):
    assert parse(text) == Settings()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cache:\n  sise: 1MB", "p.yaml:2: cache.sise: unknown key; did you mean 'size'?"),
        ("\nmax_age: 1s", "p.yaml:2: max_age: unknown key; did you mean 'cache.max_age'?"),
        ("cache.size: 1MB", "p.yaml:1: cache.size: unknown key; indent it"),
        (
            "tables:\n  t:\n    maxage: 1s",
            "3: tables.t.maxage: unknown key; did you mean 'max_age'",
        ),
        ("cache:\n  size: 1,5GB", "p.yaml:2: cache.size: '1,5GB' is not a size"),
        ("cache:\n  max_age: -1s", "p.yaml:2: cache.max_age: '-1s' is not a duration"),
        ("prefetch:\n  heuristic: topn", "did you mean 'top-n'?"),
        ("upstream:\n  pool: 0", "p.yaml:2: upstream.pool: should be greater than or equal to 1"),
        ("upstream: 9090", "p.yaml:1: upstream.addresses.0: '9090' is not an address"),
        ("cache:\n  size: 1MB\n  size: 2MB", "3: cache.size: duplicate key, first set on line 2"),
        ("tables:\n  t: {}\n  default:t: {}", "duplicate key"),
        ("cache:\n\tsize: 1MB", "p.yaml:2: YAML does not allow a tab"),
        ("cache:\n  size:1MB", "p.yaml:1: cache: write `size: VALUE`"),
        ("cache:\n  coherence: temporal", "write it like 'temporal 5s'"),
        ("cache:\n  coherence: pollled", "write polled"),
        ("cache:\n  coherence: delta 3", "needs the feed"),
        ("feed:\n  address: a:1", "secret must be too"),
        ("admin:\n  token: env:NO_SUCH_VARIABLE", "NO_SUCH_VARIABLE is not set"),
        ("- a", "p.yaml:1: expected settings"),
        ("a: [", "not valid YAML"),
        ("a: &a [*a]", "does an alias repeat?"),
        (b"tables:\n  caf\xe9: {}", "p.yaml:2: a key must be plain UTF-8"),
        ("listen:\n  tls_cert: /no/file", "there is no file /no/file"),
        ("mining:\n  sequences: [[{table: t, row: a}]]", "two reads or more"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        parse(text)


def test_overrides_win_over_the_file():
    settings = parse(
        "listen: 0.0.0.0:1\n" + SAMPLE,
        "cache.size=1MB",
        "tables.a.b.max_age=2s",
        "upstream.addresses=[::1]:9090,b:2",
    )
    assert (settings.cache.size, settings.cache.max_age) == (2**20, 90)
    assert settings.table(b"a.b").max_age == 2
    assert [str(address) for address in settings.upstream.addresses] == ["[::1]:9090", "b:2"]
    with pytest.raises(ConfigError, match=r"command line: cache\.size: 'big'"):
        parse(SAMPLE, "cache.size=big")
    with pytest.raises(ConfigError, match="not KEY=VALUE"):
        parse("", "cache.size")


def test_printed_settings_read_back_the_same():
    settings = parse(SAMPLE, "mining.sequences=[[{table: t, row: a}, {table: u, columns: [f]}]]")
    assert parse(loader.dump(settings)) == settings


def test_keys_are_escaped_as_the_hbase_shell_does():
    assert escape(b"a\x00\\\xff") == r"a\x00\x5C\xFF"
    assert unescape(escape(bytes(range(256)))) == bytes(range(256))


def test_secrets_are_never_printed(tmp_path):
    (tmp_path / "s").write_text("hush\n")
    settings = parse("admin: {token: hush}", f"feed.secret=file:{tmp_path / 's'}")
    assert settings.feed.secret.get_secret_value() == "hush"
    assert "hush" not in loader.dump(settings) + repr(settings)
