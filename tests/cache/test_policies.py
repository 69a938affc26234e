import random

import libcachesim
import pytest

from palpatine.cache.policies import POLICIES
from palpatine.cache.policies.s3fifo import Ghosts
from palpatine.cache.policies.weighted import Weighted
from palpatine.cache.store import Cache


def skewed_keys():
    generator = random.Random(1)
    return [int(generator.paretovariate(0.25)) % 20_000 + 1 for _ in range(40_000)]


def our_hit_rate(policy, keys, capacity):
    cache = Cache(capacity, 0, POLICIES[policy](), lambda *_: 1)
    table, hits = cache.table(b"t"), 0
    for row in (b"%d" % key for key in keys):
        if entry := table.find(row, ""):
            cache.policy.touch(entry)
            hits += 1
        else:
            cache.complete(table.begin(row, "", 0), b"")
    return hits / len(keys)


@pytest.mark.parametrize(
    ("policy", "peer", "tolerance"),
    [
        ("lru", libcachesim.LRU, 0),
        ("evolution", libcachesim.LRU, 0),
        ("s3-fifo", libcachesim.S3FIFO, 0.003),
    ],
)
def test_hit_rates_match_libcachesim(policy, peer, tolerance):
    keys, theirs = skewed_keys(), peer(300)
    hits = sum(theirs.get(libcachesim.Request(obj_size=1, obj_id=key)) for key in keys)
    assert our_hit_rate(policy, keys, 300) == pytest.approx(hits / len(keys), abs=tolerance)


def test_s3_fifo_keeps_hot_rows_through_a_sweep_of_cold_ones():
    keys = [
        key
        for lap in range(20)
        for key in [*range(50)] * 3 + [*range(1000 * lap + 50, 1000 * lap + 250)]
    ]
    assert our_hit_rate("s3-fifo", keys, 100) > our_hit_rate("lru", keys, 100) + 0.1


def test_s3_fifo_forgets_at_most_a_few_keys_an_eviction():
    policy = POLICIES["s3-fifo"]()
    cache = Cache(500, 0, policy, lambda *_: 1)
    table = cache.table(b"t")
    for key in range(1000):
        cache.complete(table.begin(b"%d" % key, "", 0), b"")
    cache.flush(table)
    cache.sweep()
    cache.resize(1, 0)
    for row in b"a", b"b":
        cache.complete(table.begin(row, "", 0), b"")
    assert policy.ghosts.count == 450 + 1 - 8


def test_twice_the_bonus_lasts_twice_as_long_and_a_small_one_goes_first():
    cache = Cache(3, 0, policy := Weighted(), lambda *_: 1)
    policy.bonus = lambda entry: {b"dear": 2, b"rare": 1 / 8}.get(entry.row, 1)
    table, gone = cache.table(b"t"), []
    rows = [b"dear", b"a", b"rare", b"b", b"c", b"d", b"e", b"f"]
    for at, row in enumerate(rows):
        cache.complete(table.begin(row, "", 0), b"")
        gone += [r for r in rows[:at] if not table.find(r, "") and r not in gone]
    # Their weights are 2, 1, 0.125, 1.125, 2, 2.125, and so on.
    assert gone == [b"rare", b"a", b"b", b"dear", b"c"]


def test_ghosts_grow_to_remember_as_many_keys_as_are_asked_for():
    ghosts, keys = Ghosts(), [key * 2654435761 % 2**32 for key in range(1, 2001)]
    for key in keys:
        ghosts.remember(key, 20_000)
    assert sum(map(ghosts.recall, keys)) > 0.99 * len(keys)
    assert not any(map(ghosts.recall, keys))


class RankedCache:
    def __init__(self, capacity, ranks):
        self.policy, self.asked = Weighted(), []
        self.policy.bonus = lambda entry: self.asked.append(entry.row) or ranks[entry.row]
        self.policy.ranked = True
        self.cache = Cache(capacity, 0, self.policy, lambda *_: 1)
        self.table = self.cache.table(b"t")
        for row in ranks:
            self.cache.complete(self.table.begin(row, "", 0), b"")
        self.asked.clear()

    def drain(self):
        rows = []
        while self.cache.count:
            rows.append((entry := self.policy.victim(0)).row)
            self.cache.drop(entry)
        return rows


def test_the_lowest_rank_goes_first_however_lately_it_was_read():
    ranked = RankedCache(9, {b"a": 3e-9, b"b": 2e-9, b"c": 2e-9, b"d": 500, b"e": 0})
    for row in b"b", b"e":
        ranked.cache.use(ranked.table.find(row, ""))
    assert ranked.drain() == [b"e", b"c", b"b", b"a", b"d"]


def test_a_review_moves_only_the_entries_whose_rank_has_changed_a_few_at_a_time():
    ranked = RankedCache(9, ranks := {b"a": 1, b"b": 1, b"c": 1, b"d": 4, b"e": 0})
    ranks |= {b"b": 0, b"e": 2}
    ranked.policy.begin_review()
    assert ranked.policy.review(2)
    assert len(ranked.asked) == 2
    assert not ranked.policy.review(99)
    assert ranked.drain() == [b"b", b"a", b"c", b"e", b"d"]


def test_a_review_may_leave_out_the_low_ranks():
    ranked = RankedCache(9, {b"a": 0, b"b": 1, b"c": 2, b"d": 4})
    ranked.cache.invalidate(ranked.table, b"d")
    ranked.policy.begin_review(2)
    ranked.policy.review(99)
    assert ranked.asked == [b"c"]


@pytest.mark.parametrize("seed", range(20))
def test_a_review_ends_and_misses_nothing_while_entries_are_read_and_dropped(seed):
    r = random.Random(seed)
    ranked = RankedCache(99, ranks := {b"%d" % n: r.choice([0, 1, 2]) for n in range(60)})
    ranks |= {row: r.choice([0, 1, 2, 4]) for row in ranks}
    ranked.policy.begin_review()
    for _ in range(3 * len(ranks)):
        ranked.policy.review(1)
        if entry := ranked.table.find(r.choice(list(ranks)), ""):
            (ranked.cache.drop if r.random() < 0.2 else ranked.cache.use)(entry)
    assert not ranked.policy.review(1)
    order = [ranks[row] for row in ranked.drain()]
    assert order == sorted(order)
