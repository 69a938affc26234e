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
