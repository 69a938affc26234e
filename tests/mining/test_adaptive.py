import hashlib
import random
import uuid
from itertools import pairwise

import pytest

from palpatine.config import loader
from palpatine.mining import saved
from palpatine.mining.adaptive import templates
from palpatine.mining.items import CELLS, prefix_of
from palpatine.mining.learner import Learner
from tests.mining.predicting import predictor
from tests.support import FIXTURES

T, U, V = (prefix_of(name, "") for name in (b"t", b"u", b"v"))


def learn(reads, *overrides):
    """Each read is an item, or an item and its cells."""
    learner = Learner(loader.load(None, overrides), 0)
    for read in reads:
        learner.add([1, read] if isinstance(read, bytes) else [1, read[0], CELLS, read])
    learner.mine(1)
    return learner


def predictions(entries, *reads):
    predict = predictor("adaptive", entries)
    for read in reads:
        item, cells = (read, {}) if isinstance(read, bytes) else read
        found = predict(item[3:], item[:3], cells)
    return [prediction.prefix + prediction.row for prediction in found]


def name(r):
    return bytes(r.choices(b"abcdefghijklmnopqrstuvwxyz", k=r.randint(4, 9)))


def md5(text):
    return hashlib.md5(text).hexdigest().encode()


# Each gives a read and the read that follows it, from a generator and a rising number.
SHAPES = {
    "another table": lambda r, n: (T + (k := r.randbytes(12)), U + k),
    "another column": lambda r, n: (T + (k := name(r)), prefix_of(b"t", "f:x") + k),
    "literals around a number": lambda r, n: (T + b"user:%d" % n, T + b"%d#cart" % n),
    "literals around a name": lambda r, n: (T + b"user:" + (k := name(r)), T + k + b"#cart"),
    "no separator": lambda r, n: (T + b"u%07d" % n, U + b"cart%07dx" % n),
    "an address": lambda r, n: (T + b"m|" + (k := name(r) + b"@x." + name(r)), U + k + b"|in"),
    "a uuid": lambda r, n: (
        T + b"o-" + (k := str(uuid.UUID(int=r.getrandbits(128))).encode()),
        U + k + b"/lines",
    ),
    "two fields swapped": lambda r, n: (T + (k := name(r)) + b":%d" % n, U + b"%d/" % n + k),
    "a parent": lambda r, n: (T + (k := name(r) + b"/" + name(r)) + b"/" + name(r), U + k),
    "binary fields": lambda r, n: (
        T + b"\1" + (k := r.randbytes(8)) + r.randbytes(4),
        U + k + b"\0",
    ),
    "reversed": lambda r, n: (T + (k := name(r) + b"-%d" % n), U + k[::-1]),
    "a reversed part": lambda r, n: (T + b"id:%d" % n, U + (b"%d" % n)[::-1] + b":x"),
    "a decimal step": lambda r, n: (
        T + (k := name(r)) + b":%06d" % (i := r.randrange(9, 99999, 10)),
        T + k + b":%06d" % (i + 1),
    ),
    "a step back": lambda r, n: (T + b"t%d" % (i := r.randrange(10**9)), T + b"t%d" % (i - 3600)),
    "a binary step": lambda r, n: (
        T + (k := r.randbytes(3)) + (i := r.getrandbits(40)).to_bytes(8) + b"z",
        T + k + (i + 200).to_bytes(8) + b"z",
    ),
    "padding": lambda r, n: (T + b"u:%d" % n, U + b"%010d" % n),
    "packing": lambda r, n: (T + b"u:%d" % n, U + n.to_bytes(8)),
    "a salt": lambda r, n: (T + (k := name(r)), U + md5(k)[:4] + b"-" + k),
    "a cell": lambda r, n: ((T + name(r), {b"f:a": b"1", b"f:to": (k := r.randbytes(9))}), U + k),
    "a cell with literals": lambda r, n: ((T + name(r), {b"f:to": b"%d" % n}), U + b"user:%d" % n),
    "json": lambda r, n: ((T + name(r), {b"f:j": b'{"v":1,"by":"%b"}' % (k := name(r))}), U + k),
    "a qualifier": lambda r, n: ((T + name(r), {b"f:" + (k := name(r)): b""}), U + k),
    "a key and a cell": lambda r, n: (
        (T + (k := name(r)), {b"f:n": (c := name(r))}),
        U + k + b"#" + c,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("ids", ["in turn", "scattered"])
def test_a_key_that_was_never_read_is_derived(shape, ids):
    r = random.Random(1)
    numbers = range(1000, 1150) if ids == "in turn" else r.sample(range(10**6), 150)
    entries = learn(read for n in numbers for read in SHAPES[shape](r, n)).entries
    for number in 77, 1999, 3_456_789:
        first, then = SHAPES[shape](r, number)
        assert then in predictions(entries, first)
        if ids == "scattered":
            assert predictions(entries, first) == [then]


def stranger(r):
    return T + name(r) + b"-%d" % r.randrange(10**9), {b"f:v": name(r)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape", ["literals around a name", "a reversed part", "a cell", "json", "a qualifier"]
)
def test_a_rare_kind_of_key_is_found_among_others(shape, seed):
    r, reads = random.Random(seed), []
    for _ in range(12):
        reads += [*SHAPES[shape](r, r.randrange(10**9)), *(stranger(r) for _ in range(22))]
    first, then = SHAPES[shape](r, 3_456_789)
    assert then in predictions(learn(reads).entries, first)


@pytest.mark.parametrize("seed", range(3))
def test_one_study_finds_every_link_among_many_kinds_of_row(seed):
    r = random.Random(seed)

    def chain():
        keys = [(kind, b"%x" % r.getrandbits(48)) for kind in b"ghijklmnopqr"]
        cells = [{b"f:%c" % kind: key} for kind, key in keys[1:]]
        return list(zip([T + b"%c:%b" % key for key in keys], [*cells, {}], strict=True))

    entries = learn(read for _ in range(20) for read in chain()).entries
    for read, (then, _) in pairwise(chain()):
        assert predictions(entries, read) == [then]


def test_a_template_outlasts_a_lull_and_goes_when_it_is_wrong():
    r = random.Random(1)
    learner = learn(read for n in range(50) for read in SHAPES["a cell"](r, n))
    first, then = SHAPES["a cell"](r, 0)
    for reads, kept in (lambda: stranger(r), True), (lambda: SHAPES["a cell"](r, 0)[0], False):
        for read in (reads() for _ in range(300)):
            learner.add([1, read[0], CELLS, read])
        learner.mine(2)
        assert (then in predictions(learner.entries, first)) == kept


def test_random_keys_give_no_template():
    r = random.Random(1)
    for key in lambda: b"%d" % r.randrange(10**5), lambda: r.randbytes(8).hex().encode():
        entries = learn((T + key(), {b"f:v": key()}) for _ in range(2000)).entries
        assert not {templates.FROM_KEY + T, templates.FROM_CELLS + T} & entries.keys()


def test_cells_that_never_differ_give_no_template():
    r, cells = random.Random(1), {b"f:c%d" % n: b"v" for n in range(10)}
    in_turn = [(T + b"row%07d" % n, cells) for n in range(256)]
    entries = learn(in_turn + [T + name(r) for _ in range(256)]).entries
    assert templates.FROM_CELLS + T not in entries


def test_a_cell_that_repeats_the_key_gives_no_second_template():
    r = random.Random(1)
    keys = [name(r) for _ in range(100)]
    entries = learn(x for k in keys for x in ((T + k, {b"f:id": k}), U + k)).entries
    assert predictions(entries, (T + b"new", {b"f:id": b"new"})) == [U + b"new"]
    assert templates.FROM_CELLS + T not in entries


def test_a_link_that_the_key_often_gives_is_still_followed_when_it_does_not():
    r, reads = random.Random(1), []
    for key in (name(r) for _ in range(100)):
        link = key if r.random() < 0.8 else name(r)
        reads += (T + key, {b"f:to": link}), U + link
    assert U + b"other" in predictions(learn(reads).entries, (T + b"new", {b"f:to": b"other"}))


def test_a_template_is_spelled_for_people():
    r = random.Random(1)
    reads = [x for n in r.sample(range(10**6), 99) for x in (T + b"user:%d" % n, U + b"%d#c" % n)]
    (template,) = templates.unpack(learn(reads).entries[templates.FROM_KEY + T])
    assert str(template) == "{key split ':'[-1]}#c"


def test_cell_values_are_never_saved(tmp_path):
    r = random.Random(1)
    reads = [((T + name(r), {b"f:to": (k := name(r)), b"f:s": b"hush"}), U + k) for _ in range(99)]
    snapshot = learn(read for pair in reads for read in pair).snapshot()
    assert templates.FROM_CELLS + T in snapshot.entries
    assert b"hush" not in repr(snapshot).encode()


def filler(count):
    return [V + random.randbytes(8) for _ in range(count)]


def test_a_longer_context_tells_paths_apart():
    paths = [[T + bytes([c]) for c in path] for path in (b"axyb", b"cxyd")]
    entries = learn(read for path in paths * 20 for read in path + filler(12)).entries
    assert predictions(entries, T + b"a", T + b"x", T + b"y") == [T + b"b"]
    assert predictions(entries, T + b"c", T + b"x") == [T + b"y", T + b"d"]
    assert sorted(predictions(entries, T + b"y")) == [T + b"b", T + b"d"]


def test_old_habits_fade():
    reads = [
        x for then in b"b" * 200 + b"c" * 30 for x in (T + b"a", T + bytes([then]), *filler(11))
    ]
    assert predictions(learn(reads).entries, T + b"a") == [T + b"c"]


def test_the_model_keeps_to_its_size_and_keeps_what_is_read():
    learner = learn([], "mining.model_size=100KB")
    for _ in range(10):
        learner.add([part for item in (*filler(500), T + b"a", T + b"b") for part in (1, item)])
        learner.mine(1)
        assert learner.size < 104 * 1024
    assert T + b"b" in predictions(learner.entries, T + b"a")


def test_a_flood_of_new_keys_replaces_little_of_a_full_model_and_a_new_habit_gets_in():
    learner = learn(filler(2000), "mining.model_size=100KB")
    before = set(learner.entries)
    flood = [item for _ in range(5) for item in (*filler(400), T + b"a", T + b"b")]
    learner.add([part for item in flood for part in (1, item)])
    learner.mine(2)
    assert len(before - set(learner.entries)) < len(before) / 3
    assert T + b"b" in predictions(learner.entries, T + b"a")


def test_a_saved_adaptive_model_of_format_1_opens_and_learns_on():
    learner = learn([])
    learner.restore(saved.load(FIXTURES / "format-1-adaptive.model"))
    learner.add([1, T + b"x"])
    learner.mine(2)
    assert predictions(learner.entries, T + b"a", T + b"b")[0] == T + b"c"
    assert predictions(learner.entries, U + b"user:5") == [V + b"5#cart"]
