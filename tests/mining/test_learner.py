import msgpack
import pytest

from palpatine.config import loader
from palpatine.mining import saved, trees
from palpatine.mining.items import PAUSE, prefix_of
from palpatine.mining.learner import Learner
from palpatine.mining.model import Model, pieces
from tests.mining.predicting import predictor
from tests.support import FIXTURES

WHOLE = prefix_of(b"t", "")
# a, then b c d (5 times), b e f (3 times) or g h i (twice).
SESSIONS = ["abcd"] * 5 + ["abef"] * 3 + ["aghi"] * 2


def learner_with(*settings):
    return Learner(loader.load(None, ["prefetch.heuristic=fetch-all", *settings]), 0)


def feed(learner, sessions):
    for session in sessions:
        items = [item if isinstance(item, bytes) else WHOLE + item.encode() for item in session]
        learner.add([part for item in (PAUSE, *items) for part in (1, item)])


def rows(predictions):
    return b"".join(prediction.row for prediction in predictions)


@pytest.fixture
def entries():
    learner = learner_with()
    feed(learner, SESSIONS)
    return learner.mine(1)


def test_a_tree_carries_observed_probabilities_by_level(entries):
    (tree,) = entries.values()
    nodes = [(n.row, n.level, round(n.probability, 2)) for n in trees.unpack(tree)]
    assert nodes[:5] == [
        (b"b", 1, 0.8),
        (b"g", 1, 0.2),
        (b"c", 2, 0.5),
        (b"e", 2, 0.3),
        (b"h", 2, 0.2),
    ]


def test_fetch_all_and_top_n(entries):
    assert rows(predictor("fetch-all", entries)(b"a")) == b"bgcehdfi"
    assert rows(predictor("top-n", entries, "prefetch.top_n=4")(b"a")) == b"bced"


def test_progressive_follows_the_path_and_stops_when_it_is_left(entries):
    predict = predictor("progressive", entries)
    assert [rows(predict(row)) for row in (b"a", b"b", b"c")] == [b"bgceh", b"df", b""]
    assert [rows(predict(row)) for row in (b"a", b"z", b"b")] == [b"bgceh", b"", b""]


def test_a_column_pattern_applies_to_any_row():
    learner, views = learner_with(), [prefix_of(b"t", f"f:{name}") for name in "xyz"]
    feed(learner, [[view + b"%d" % number for view in views] for number in range(5)])
    predictions = predictor("fetch-all", learner.mine(1))(b"never seen", views[0])
    assert [(g.prefix, g.row) for g in predictions] == [(view, b"never seen") for view in views[1:]]


def test_rows_columns_and_tables_may_all_vary():
    learner = learner_with()
    reads = [(prefix_of(b"t%d" % n, f"f:{n}"), b"r%d" % n) for n in range(3)]
    feed(learner, [[prefix + row for prefix, row in reads]] * 3)
    predictions = predictor("fetch-all", learner.mine(1))(reads[0][1], reads[0][0])
    assert [(g.prefix, g.row) for g in predictions] == reads[1:]


def test_a_listed_sequence_needs_no_mining():
    listed = r"mining.sequences=[[{table: t, row: a}, {table: u, row: '\x00b'}, {table: v}]]"
    predictions = predictor("top-n", {}, listed)(b"a", prefix_of(b"t", "f"))
    assert [g.prefix + g.row for g in predictions] == [b"u\0f\0\0b", b"v\0f\0a"]


def test_the_metastore_keeps_the_best_by_length_times_support():
    learner = learner_with("mining.max_patterns=1")
    feed(learner, ["abc"] * 4 + ["defghij"] * 2)
    assert list(learner.mine(1)) == [trees.root_key(b"t", b"", b"d")]


def test_only_differences_are_published_as_the_window_moves():
    learner = learner_with("mining.window=30")
    feed(learner, ["abc"] * 5)
    (first,) = learner.mine(1)
    feed(learner, ["def"] * 5)
    assert first not in learner.mine(2)
    feed(learner, ["def"] * 5)
    assert learner.mine(3) == {first: None}


def test_mining_is_due_on_a_timer_on_size_or_once():
    timed, sized, once = map(
        learner_with, ["mining.interval=5s", "mining.log_size=40", "mining.once=on"]
    )
    assert not timed.due(99)
    for learner in timed, sized, once:
        feed(learner, SESSIONS)
    assert (timed.due(4), timed.due(5), sized.due(0)) == (False, True, True)
    once.mine(10)
    feed(once, SESSIONS)
    assert not once.due(99)


def test_readers_see_only_whole_versions():
    model = Model()
    for version in range(1, 4):
        before = dict(model.entries)
        for piece in pieces(dict.fromkeys(range(version, 2000), b"%d" % version) | {1: None}):
            model.stage(piece)
            assert model.entries == before
        model.commit(0)
    assert model.entries == {2: b"2"} | dict.fromkeys(range(3, 2000), b"3")
    model.stage({"half": b"sent"})
    model.restart()
    for key in b"a", b"b":
        model.stage({key: b""})
        model.commit(0)
    assert list(model.entries) == [b"a", b"b"]


def test_what_was_saved_survives_the_next_mining(tmp_path):
    first, second = learner_with(), learner_with()
    feed(first, SESSIONS)
    first.mine(1)
    saved.save(tmp_path / "m", first.snapshot())
    assert second.restore(saved.load(tmp_path / "m")) == first.entries
    feed(second, ["xy"])
    assert second.mine(2) == {}


def test_a_model_of_format_1_opens():
    entries = learner_with().restore(saved.load(FIXTURES / "format-1.model"))
    assert rows(predictor("fetch-all", entries)(b"a")) == b"bgcehdfi"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-3], "damaged"),
        (lambda data: data[:30] + bytes([data[30] ^ 0xFF]) + data[31:], "damaged"),
        (lambda data: data.replace(b"model 1", b"model 99"), "has format 99"),
        (lambda data: b"", "not a Palpatine model"),
    ],
)
def test_a_bad_model_file_is_named(damage, message, tmp_path):
    (tmp_path / "m").write_bytes(damage((FIXTURES / "format-1.model").read_bytes()))
    with pytest.raises(saved.ModelError, match=message):
        saved.load(tmp_path / "m")


@pytest.mark.parametrize(
    "entries",
    [
        {1: b""},
        {1: msgpack.packb([[3, b"row", None]])[:-2]},
        {1: msgpack.packb([[360, b"row", None]])},
        {1: msgpack.packb([[3, "row", None]])},
        {1: msgpack.packb([[3, b"row", b"no prefix"]])},
        {b"Tt": b"\x93"},
        {b"Tt": 7},
    ],
)
def test_a_model_with_an_entry_that_cannot_be_walked_is_damaged(entries, tmp_path):
    saved.save(tmp_path / "m", saved.Saved(entries, []))
    with pytest.raises(saved.ModelError, match="damaged"):
        saved.load(tmp_path / "m")
