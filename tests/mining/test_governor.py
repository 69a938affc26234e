import itertools
import random

from palpatine.config.settings import Prefetch
from palpatine.mining.governor import Governor
from palpatine.mining.sources import CONNECTION, HOST
from palpatine.mining.streams import Stream

keys, stream = itertools.count(1), Stream(1)


def run(governor, count, right, name="s", chance=0.5, now=0, reader=stream, scope=CONNECTION):
    """Offer predictions, of which `right(n)` are then read. Return how many were fetched."""
    fetched, source = 0, governor.sources.named(name, chance, scope)
    for n in range(count):
        key = next(keys)
        admitted = governor.heeds(source, False) and governor.admit(
            source, key, 1, b"", stream, now
        )
        fetched += admitted
        governor.refund(admitted and right(n))
        governor.read(reader)
        governor.needed(key if right(n) else 0, reader, not admitted, False)
    return fetched


def test_a_source_is_silenced_alone_and_returns_without_a_fetch():
    governor = Governor(Prefetch())
    assert run(governor, 2000, lambda n: False) < 20
    assert governor.withheld["unpaid"] < 400  # Only a sample was looked at.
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
        governor.fetched(seconds, 1, 1, now / 100)
    assert run(governor, 50, lambda n: n % 2) == 0
    assert run(governor, 50, lambda n: True, "sure", 0.99) == 50
    assert not governor.spend(1)
    for _ in range(100):
        governor.fetched(0.001, 1, 1, 1)
    assert run(governor, 50, lambda n: n % 2) == 50
    governor.failed(5)
    assert run(governor, 5, lambda n: True, "sure", 0.99, now=5) == 0


def test_a_prediction_that_comes_true_only_much_later_earns_nothing():
    governor = Governor(Prefetch())
    source = governor.sources.named("s", 0.5)
    for key in range(50):
        governor.admit(source, key, 1, b"", stream, 0)
        stream.reads += 100
        governor.needed(key, stream, False, False)
    assert source.used == 0


def test_another_connection_counts_only_for_a_prediction_about_its_host():
    def sent(reader, scope):
        return run(Governor(Prefetch()), 200, lambda n: True, reader=reader, scope=scope)

    assert sent(Stream(2), HOST) == 200
    assert sent(Stream(2), CONNECTION) < 20
    assert sent(Stream(2, "elsewhere"), HOST) < 20


def test_the_bar_rises_while_calls_queue_at_the_gateway_or_the_proxy_is_busy():
    governor = Governor(Prefetch())

    def sent(seconds, in_flight, cpu):
        for _ in range(10):
            for _ in range(50):
                governor.fetched(seconds, 1, in_flight, 1)
            governor.tick(cpu, 1)
        return run(governor, 300, lambda n: n % 4 == 0, chance=0.25)

    assert sent(0.001, 2, 0.1) == 300
    assert sent(0.001, 30, 0.1) == 300  # Many calls, but none waits for another.
    assert sent(0.003, 30, 0.1) == 0
    assert sent(0.003, 2, 0.1) == 300
    assert sent(0.001, 2, 0.9) == 0


def test_work_that_can_wait_leaves_half_the_savings_to_predictions():
    governor = Governor(Prefetch())
    assert sum(governor.spend(10) for _ in range(200)) == 50
    governor.refund(10)
    assert governor.spend(10)
