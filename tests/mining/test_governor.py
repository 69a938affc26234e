import itertools
import random

from palpatine.config.settings import Prefetch
from palpatine.mining.governor import Governor
from palpatine.mining.heuristics.base import Stream
from palpatine.mining.items import Prediction

numbers, stream = itertools.count(), Stream(1)


def run(governor, count, right, source="s", chance=0.5, now=0):
    """Offer predictions, of which `right(n)` are then read. Return how many were fetched."""
    fetched = 0
    for n in range(count):
        row = b"%d" % next(numbers)
        admitted = governor.admit(Prediction(b"", row, 1, source, chance), stream, now)
        fetched += admitted
        if admitted and right(n):
            governor.used(source)
        stream.reads += 1
        governor.needed(row if right(n) else b"other", stream, not admitted)
    return fetched


def test_a_source_is_silenced_alone_and_returns_without_a_fetch():
    governor = Governor(Prefetch())
    assert run(governor, 2000, lambda n: False) < 20
    assert run(governor, 100, lambda n: True, "good") == 100
    run(governor, 400, lambda n: True)
    assert run(governor, 100, lambda n: True) == 100


def test_a_hopeless_paper_heuristic_is_stopped():
    assert run(Governor(Prefetch()), 5000, lambda n: False, chance=None) < 400


def test_waste_is_held_to_the_budget():
    governor = Governor(Prefetch(budget="10%"))
    coins = random.Random(1).choices([True, False], k=10_000)
    run(governor, 20_000, (coins * 2).__getitem__)
    assert 1500 < run(governor, 10_000, coins.__getitem__) < 2300  # half wasted: 10% of 10,000


def test_only_sure_predictions_go_out_while_hbase_is_slow():
    governor = Governor(Prefetch())
    for now, seconds in enumerate([0.001] * 50 + [0.2] * 10):
        governor.timed(seconds, now / 100)
    assert run(governor, 50, lambda n: n % 2) == 0
    assert run(governor, 50, lambda n: True, "sure", 0.99) == 50
    for _ in range(100):
        governor.timed(0.001, 1)
    assert run(governor, 50, lambda n: n % 2) == 50
    governor.failed(5)
    assert run(governor, 5, lambda n: True, "sure", 0.99, now=5) == 0


def test_a_prediction_that_comes_true_only_much_later_earns_nothing():
    governor = Governor(Prefetch())
    for number in range(50):
        governor.admit(Prediction(b"", b"%d" % number, 1, "s", 0.5), stream, 0)
        stream.reads += 100
        governor.needed(b"%d" % number, stream, False)
    assert governor.records["s"].used == 0
