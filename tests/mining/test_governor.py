import itertools

from palpatine.config.settings import Prefetch
from palpatine.mining.governor import Governor
from palpatine.mining.sources import CONNECTION, HOST
from palpatine.mining.streams import Stream

keys, stream = itertools.count(1), Stream(1)


def run(governor, count, right, name="s", chance=0.5, veto=None, reader=stream, scope=CONNECTION):
    """Offer predictions, of which `right(n)` are then read. Return how many were fetched."""
    fetched, source = 0, governor.sources.named(name, chance, scope)
    for n in range(count):
        key = next(keys)
        heeded = governor.heeds(source, False, 0)
        fetched += (admitted := heeded and governor.admit(source, key, 1, b"", stream, veto))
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


def test_a_prediction_that_costs_too_much_is_withheld_and_still_measured():
    governor = Governor(Prefetch())
    assert run(governor, 100, lambda n: True, veto="budget") == 0
    assert governor.withheld == {"budget": 100}
    assert governor.sources.named("s", 0.5).chance() > 0.95


def test_a_prediction_that_comes_true_only_much_later_earns_nothing():
    governor = Governor(Prefetch())
    source = governor.sources.named("s", 0.5)
    for key in range(50):
        governor.admit(source, key, 1, b"", stream, None)
        stream.reads += 100
        governor.needed(key, stream, False, False)
    assert source.used == 0


def test_another_connection_counts_only_for_a_prediction_about_its_host():
    def sent(reader, scope):
        return run(Governor(Prefetch()), 200, lambda n: True, reader=reader, scope=scope)

    assert sent(Stream(2), HOST) == 200
    assert sent(Stream(2), CONNECTION) < 20
    assert sent(Stream(2, "elsewhere"), HOST) < 20
