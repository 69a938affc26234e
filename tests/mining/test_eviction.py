import math
import random
from collections import Counter

import msgpack
import pytest

from palpatine.config import loader
from palpatine.config.settings import Eviction
from palpatine.lab.processes import wait_for
from palpatine.lab.simulator.contest import Contest
from palpatine.lab.simulator.trace import Capacity, Trace
from palpatine.lab.traffic import steady_among_bursts
from palpatine.mining import saved
from palpatine.mining.eviction import ADVISERS, decision_tree, evolution
from palpatine.mining.items import PAUSE, key_prefix
from palpatine.mining.learner import Learner
from palpatine.mining.model import Model
from palpatine.mining.traces import Access
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.metrics import Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.core.replay import Replay, blank_shape
from tests.support import FIXTURES, connect, outcomes


def learner_for(policy, *settings):
    return Learner(
        loader.load(None, [f"cache.policy={policy}", "prefetch.heuristic=off", *settings]), 0
    )


def hit_rates(accesses, capacity, *names, settings=()):
    contest = Contest(Trace(accesses), loader.load(None, ["cache.max_age=1d", *settings]))
    return [contest.score(name, capacity, lambda _: None).row()["hit_rate"] for name in names]


def test_rules_need_both_support_and_confidence():
    learner = learner_for("association", "eviction.confidence=60%")
    for session in "ab", "ba", "ac", "abc", "ad":
        learner.add([part for row in session for part in (1, b"t\0\0" + row.encode())] + [1, PAUSE])
    rules = {key[-1:]: [i[-1:] for i in msgpack.unpackb(v)] for key, v in learner.mine(0).items()}
    # a ⇒ b holds 3 times in 5, a ⇒ c only twice, and d was seen once.
    assert rules == {b"a": [b"b"], b"b": [b"a"], b"c": [b"a"]}


def test_association_beats_lru_on_sessions():
    r = random.Random(1)
    groups = [[b"%d-%d" % (group, n) for n in range(8)] for group in range(60)]
    visits = [r.sample(r.choices(groups, [1 / n for n in range(1, 61)])[0], 3) for _ in range(4000)]
    accesses = [
        Access(at, str(at), False, b"t", row) for at, rows in enumerate(visits) for row in rows
    ]
    lru, ours = hit_rates(accesses, Capacity(100, True), "lru", "association")
    assert ours > lru + 0.01


def test_distances_fall_into_four_classes():
    # A quarter of 16 is the horizon. Within it lie the distances 1, 2, 2, 3, 3 and 4.
    labels = decision_tree.classes("aaxbxbcdecdfeghi")
    assert labels == [0, 3, 0, 0, 3, 3, 1, 1, 2, 3, 3, 3]


def test_the_exported_tree_is_walked_like_the_trained_one():
    tree = msgpack.packb([(1, 2.5, 1, 2), 0.25, (0, 0.5, 3, 4), 0.5, 1.0])
    assert [decision_tree.worth(tree, f) for f in ([9, 2], [0, 3], [1, 3])] == [0.25, 0.5, 1]


def test_the_tree_closes_half_the_gap_to_the_oracle():
    r = random.Random(1)
    rows = [
        r.choice([b"hot:%d" % r.randrange(150), b"%d" % r.getrandbits(40)]) for _ in range(12_000)
    ]
    accesses = [Access(n / 10, "", False, b"t", row, 1000) for n, row in enumerate(rows)]
    lru, ours, oracle = hit_rates(
        accesses, Capacity(250_000, False), "lru", "decision-tree", "size-oracle"
    )
    assert ours > (lru + oracle) / 2


def test_the_delta_test_on_paper():
    # The steps are 0, 0.3, 0.4 and 0: two reach 0.25, and their squares average 0.0625.
    assert evolution.delta([1, 1, 1.3, 0.9, 0.9], 0.25) == pytest.approx((0.5, 0.25))


def test_the_regression_test_on_paper():
    assert evolution.regression([1, 1, 1]) == 0
    assert evolution.regression([0, 1, 2]) == pytest.approx(2)
    assert evolution.regression([0, 3, 0]) == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize("test", ["delta", "regression"])
def test_flat_is_conserved_and_a_steep_trend_or_a_burst_is_not(test):
    settings = Eviction(test=test, frequent=0.1)
    # 2 × frequent, over the guards: (1 jump in 4) × 0.05, or 0.05.
    assert evolution.rank([0.2] * 4, settings) == pytest.approx(
        {"delta": 160, "regression": 40}[test]
    )
    assert evolution.rank([0, 0.01, 0, 0.01], settings) == 0
    assert evolution.rank([0.05] * 4, settings) is None
    assert evolution.rank([0, 0.1, 0.4, 0.9], settings) is None
    assert evolution.rank([0, 0.9, 0, 0], settings) is None


def test_a_whole_row_counts_for_its_columns_and_a_rare_prefix_hides_its_rows():
    window = Counter({b"t\0\0u:1": 98, b"t\0f:a\0u:1": 1, b"t\0\0old:1": 1})
    found = dict(evolution.ranks([window] * 3, Eviction(frequent=0.2)))
    assert found.keys() == {b"t\0\0u:1", b"t\0f:a\0u:1", b"t\1old:"}
    assert found[b"t\0f:a\0u:1"] == pytest.approx(0.99 / 0.2 / (0.05 / 3))
    assert [key_prefix(key) for key in (b"u:1:2", b"row12", b"a1b2")] == [b"u:", b"row", b""]


def test_it_mines_again_when_new_reads_reach_half_the_history():
    learner, changed = learner_for("evolution", "eviction.period=1s"), []
    for second in range(9):
        learner.add([1, b"t\0\0a"] * (60 + second) + [1, b"t\0\0b"] * (40 - second), second)
        changed += [second + 1] * bool(learner.mine(second + 1))
    assert changed == [3, 5, 8]


def mined(reads):
    """The model of three windows that each hold these counts of reads."""
    learner = learner_for("evolution", "eviction.period=1s", "eviction.frequent=10%")
    for second in range(3):
        learner.add([part for item in Counter(reads).elements() for part in (1, item)], second)
    learner.mine(3)
    return learner.entries


def test_a_rank_is_cost_times_support_over_size_and_follows_the_cost():
    model, costs = Model(), {b"t\0\0": 0.001, b"u\0\0": 0.006}
    model.entries = mined({b"t\0\0a": 60, b"u\0\0a": 30, b"t\0\0b": 10})
    paths = evolution.Evolution(model, [], costs.get)
    assert paths.outdated(0) == evolution.FIRST
    cheap = paths.bonus(b"t\0\0", b"a", 100)
    assert paths.bonus(b"u\0\0", b"a", 100) == pytest.approx(3 * cheap)
    assert paths.bonus(b"t\0\0", b"a", 400) == pytest.approx(cheap / 4)
    assert paths.preloads() == [b"u\0\0a", b"t\0\0a", b"t\0\0b"]
    assert paths.preloads() is paths.preloads()
    costs[b"t\0\0"] = 0.0011
    assert (paths.outdated(10), paths.bonus(b"t\0\0", b"a", 100)) == (None, cheap)
    costs[b"t\0\0"] = 0.01
    assert evolution.UNRANKED < paths.outdated(20) < cheap
    assert paths.bonus(b"t\0\0", b"a", 100) == pytest.approx(10 * cheap)


def test_rows_that_are_already_cached_leave_in_the_order_of_each_new_model():
    settings = loader.load(None, ["cache.policy=evolution", "prefetch.heuristic=off"])
    engine = Engine(settings, Metrics(), Outlet(), shape_of=blank_shape)
    player = Replay(engine, lambda prefix, row: 100)
    for row in b"best", b"good", b"new", b"rare":
        player.step(Access(0, "", False, b"t", row))
    player.step(Access(0, "", True, b"t", b"other"))  # The last fetch lands.
    counts = {b"t\0\0best": 70, b"t\0\0good": 29, b"t\0\0rare": 1}
    # The second model has the same rows to pre-load, and only what is infrequent differs.
    for rare in b"t\0\0new", b"t\0\0rare":
        engine.model.entries = mined({i.replace(b"t\0\0rare", rare): n for i, n in counts.items()})
        for _ in range(2):
            player.predictor.tick(1, 0)
        assert engine.cache.policy.victim(0).row == rare[3:]
    gone = []
    while engine.cache.count:
        gone.append((entry := engine.cache.policy.victim(0)).row)
        engine.cache.drop(entry)
    assert gone == [b"rare", b"new", b"good", b"best"]


@pytest.mark.parametrize("test", ["delta", "regression"])
def test_evolution_beats_lru_on_steady_paths_among_bursts(test):
    accesses = steady_among_bursts(20_000)
    lru, ours = hit_rates(
        accesses, Capacity(200, True), "lru", "evolution", settings=[f"eviction.test={test}"]
    )
    assert ours > lru + 0.05


@pytest.mark.parametrize("policy", ["association", "decision-tree"])
def test_a_policy_is_trained_in_the_worker_and_steers_the_live_cache(gateway, serve, policy):
    settings = "prefetch.heuristic=off", "mining.interval=200ms", "cache.size=12KB"
    # On a busy machine the miner, which runs last of all, can take longer than the default age.
    proxy = serve(gateway, f"cache.policy={policy}", "cache.max_age=1h", *settings)
    t = connect(proxy).table("t")
    for number in range(400):
        for row in b"r1", b"r2", b"once%d" % number:
            t.row(row)
    proxy.await_model()
    assert proxy.metric("model_entries")
    for number in range(30):  # Plain LRU would lose r2 to these.
        t.row(b"r1" if policy == "association" else b"new%d" % number)
        t.row(b"other%d" % number)
    misses = outcomes(proxy)["miss"]
    assert t.row(b"r2") == {b"f:v": b"old"}
    assert outcomes(proxy)["miss"] == misses


def test_frequent_paths_are_preloaded_after_a_restart(gateway, serve, tmp_path):
    settings = ["cache.policy=evolution", "eviction.period=300ms", "mining.interval=100ms"]
    settings += [
        "prefetch.heuristic=off",
        f"mining.model_file={tmp_path / 'model'}",
        "cache.max_age=20ms",
    ]
    t = connect(first := serve(gateway, *settings)).table("t")

    def learned():
        for number in range(10):
            t.row(b"r%d" % number)
        return first.metric("model_entries") > 11

    wait_for(learned, "the paths", 60)
    first.stop()
    second = serve(gateway, *settings[:-1])
    wait_for(lambda: second.metric("cache_entries") == 10, "the preload")
    assert connect(second).table("t").row(b"r3") == {b"f:v": b"old"}
    assert outcomes(second) == {"prefetch_hit": 1}


def test_each_policy_reads_a_saved_model_of_format_1():
    model = Model()
    model.entries = saved.load(FIXTURES / "format-1-eviction.model").entries
    rules, tree, paths = (adviser(model, []) for adviser, _ in ADVISERS.values())
    assert rules.refreshes(b"t\0\0a") == [b"t\0\0b"]
    assert sorted(paths.preloads()) == [b"t\0\0a", b"t\0\0b"]
    for adviser in tree, paths:
        bonuses = [adviser.bonus(b"t\0\0", row, 100) for row in [b"a", b"b", b"once999"] * 2]
        assert bonuses[3] > 10 * bonuses[2]
