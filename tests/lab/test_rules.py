import csv
import gzip
import io
import json
import random
import shutil
import sqlite3
import tempfile
from collections import defaultdict
from pathlib import Path

import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mlxtend.frequent_patterns import apriori, association_rules

from palpatine.lab.rules.bucket import Bucket
from palpatine.lab.rules.query import CacheOptions, Query, answer
from palpatine.lab.rules.source import Slice, Source
from palpatine.lab.rules.store import REPLACEMENTS, Store, path_in
from palpatine.mining.items import key_prefix
from tests.support import FIXTURES, palpatine

HEADER = "time,client,op,table,row,size\n"
KEYS = [(table, row) for table in "abc" for row in ("u:1", "u:2", "row7")]


def visits(seed, count=150):
    """Sessions that are far apart, as (time, client, reads)."""
    r = random.Random(seed)
    times = sorted(r.sample(range(20 * 3600, 27 * 3600, 10), count))
    return [(t, r.choice("xyz"), r.choices(KEYS, range(1, 10), k=r.randint(1, 5))) for t in times]


def record(path, sessions):
    lines = (
        f"{start + at / 10},{client},get,{table},{row},1\n"
        for start, client, reads in sessions
        for at, (table, row) in enumerate(reads)
    )
    path.write_text(HEADER + "".join(lines))
    return path


def outside_answer(sessions, query):
    spell = {"table": "{0}", "prefix": "{0} {2}*", "row": "{0} {1}"}[query.what.level].format
    groups, found = defaultdict(list), {}
    for start, client, reads in sessions:
        kept = [read for read in reads if read[0] in (query.what.tables or "abc")]
        if kept and query.since <= start < query.until and client in (query.what.clients or "xyz"):
            items = {spell(t, row, key_prefix(row.encode()).decode()): True for t, row in kept}
            groups[query.group(start // 3600 * 3600, client)].append(items)
    for group, baskets in groups.items():
        frame = pandas.DataFrame(baskets).notna()
        often = apriori(frame, query.support - 1e-12, use_colnames=True, max_len=query.length)
        rules = (
            association_rules(often, min_threshold=query.confidence - 1e-12) if len(often) else []
        )
        found[group] = {
            (r.antecedents, r.consequents, round(r.support * len(baskets)), round(r.lift + 1e-9, 6))
            for r in (rules.itertuples() if len(rules) else ())
        }
    return found


queries = st.builds(
    Query,
    st.builds(
        Slice,
        st.sampled_from(["row", "row", "prefix", "table"]),
        st.sampled_from([(), (), ("a", "c")]),
        st.sampled_from([(), (), ("x", "y")]),
        st.just(1),
    ),
    st.sampled_from([0, 21 * 3600, 22 * 3600 + 1205]),
    st.sampled_from([25 * 3600 + 605, 26 * 3600, 10**6]),
    st.sampled_from([None, None, "hour", "day", "client"]),
    st.sampled_from([0.05, 0.1, 0.15, 0.3]),
    st.sampled_from([0.2, 0.5]),
    st.integers(2, 4),
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("replacement", REPLACEMENTS)
@settings(max_examples=6)
@given(
    st.integers(0, 99), st.sampled_from([4000, 10**7]), st.lists(queries, min_size=4, max_size=5)
)
def test_cached_answers_equal_uncached_ones_and_an_outside_apriori(replacement, seed, size, asked):
    with tempfile.TemporaryDirectory() as name:
        folder, sessions = Path(name), visits(seed)
        files = [record(folder / "1.csv", sessions[:70]), record(folder / "2.csv", sessions[70:])]
        for query in asked:
            uncached = answer(files, query, None)
            assert outside_answer(sessions, query) == {
                group: {
                    (frozenset(r.given), frozenset(r.then), r.sessions, round(r.lift + 1e-9, 6))
                    for r in rules
                }
                for group, rules in uncached.items()
            }
            for _ in range(2):
                assert answer(files, query, CacheOptions(folder, size, replacement)) == uncached
        with sqlite3.connect(path_in(folder)) as db:
            assert db.execute("SELECT total(length(data)) FROM contents").fetchone()[0] <= size


@pytest.fixture
def read_hours(monkeypatch):
    """The ranges of hours whose sessions were read from the traces."""
    seen, real = [], Source.sessions

    def sessions(self, what, since, until):
        seen.append((since / 3600, until / 3600))
        return real(self, what, since, until)

    monkeypatch.setattr(Source, "sessions", sessions)
    return seen


def test_only_new_and_changed_hours_are_read_again(tmp_path, read_hours):
    sessions, cache = visits(1), CacheOptions(tmp_path, 10**7)
    files, query = [record(tmp_path / "t.csv", sessions)], Query(until=24 * 3600, group_by="hour")
    answer(files, query, cache)
    answer(files, query._replace(support=0.2), cache)
    before = answer(files, moved := query._replace(since=21 * 3600, until=25 * 3600), cache)
    assert read_hours == [(20, 24), (24, 25)]
    record(files[0], [(t, c, KEYS if t // 3600 == 22 else reads) for t, c, reads in sessions])
    after = answer(files, moved, cache)
    assert read_hours[2:] == [(22, 23)]
    assert before != after == answer(files, moved, None)


def test_a_damaged_cache_is_rebuilt(tmp_path, caplog, read_hours):
    files, cache = [record(tmp_path / "t.csv", visits(1))], CacheOptions(tmp_path, 10**7)
    expected, r = answer(files, Query(), cache), random.Random(1)
    sound = path_in(tmp_path).read_bytes()
    cut = r.randrange(len(sound))
    scribbled = [
        sound[:at] + r.randbytes(40) + sound[at + 40 :] for at in range(0, len(sound), 499)
    ]
    for damaged in *scribbled, sound[:cut], b"not a database" * 100:
        path_in(tmp_path).write_bytes(damaged)
        assert answer(files, Query(), cache) == expected
    assert "is being rebuilt" in caplog.text
    read_hours.clear()
    assert answer(files, Query(), cache) == expected
    assert not read_hours


@pytest.mark.parametrize(
    ("replacement", "small", "large"),
    [
        ("wcr", None, {"a", "b", "c"}),
        ("hbr", {"a"}, {"a", "b", "c"}),
        ("gbr", {"a", "b"}, {"a", "b"}),
    ],
)
def test_what_each_replacement_gives_up_first(tmp_path, replacement, small, large):
    def bucket(scale, **counts):
        return Bucket(0.1, {"": 100 * scale}, {"": {k * 500: n * scale for k, n in counts.items()}})

    store = Store(tmp_path, 2700, replacement)
    store.open()
    store.update({(b"small", 1): bucket(1, a=50, b=12), (b"large", 1): bucket(9, a=50, b=12, c=3)})
    kept = [store.bucket(name, 1) for name in (b"small", b"large")]
    assert [each and {key[0] for key in each.counts[""]} for each in kept] == [small, large]


def test_the_command_prints_a_table_csv_and_json_and_keeps_keys_as_text(tmp_path):
    keys = [("a", "=SUM(1)"), ("b", "[red]\\x00")]
    trace = record(tmp_path / "t.csv", [(10 * n, "=c", keys) for n in range(9)])
    command = "rules", trace, "--cache", tmp_path, "--level", "row", "--group-by", "client"
    given, then = "a \\x3DSUM(1)", "b [red]\\x00"
    assert then in palpatine(*command)
    row = next(csv.DictReader(io.StringIO(palpatine(*command, "--format", "csv"))))
    assert (row["group"], row["given"], row["then"]) == ("\\x3Dc", given, then)
    rule = json.loads(palpatine(*command, "--json", "--since", "1970-01-01T00:00:30Z"))["rules"][0]
    assert (rule["given"], rule["sessions"], rule["confidence"]) == ([given], 6, 1)
    assert "is not a time" in palpatine(*command, "--since", "noon", status=1)
    assert "at most 100%" in palpatine(*command, "--support", "5", status=1)


def test_traces_of_any_form_give_one_answer_or_name_the_line(tmp_path):
    plain = record(tmp_path / "plain.csv", visits(1))
    text, expected = plain.read_text(), answer([plain], Query(), None)
    halves = text[:3000].encode(), text[3000:].encode()
    (other := tmp_path / "other").write_bytes(b"".join(map(gzip.compress, halves)))
    assert answer([other], Query(), None) == expected
    other.write_text(text.replace(",", ";").replace("get", "GET"), encoding="utf-16")
    assert answer([other], Query(), None) == expected
    other.write_text(HEADER + "1,1,get,t,r,1\n2,1,fetch,t,r,1\n")
    assert "other:3: the op" in palpatine("rules", other, "--cache", tmp_path, status=1)
    assert answer([FIXTURES / "format-1.trace.csv"], Query(), None)


def test_a_cache_of_format_1_opens(tmp_path):
    shutil.copy(FIXTURES / "rules-1.sqlite", tmp_path)
    store = Store(tmp_path, 10**6, "gbr")
    store.open()
    assert store.bucket(b"chunk", 2) == Bucket(0.1, {"": 10}, {"": {"a\nb": 3}})
