import pytest

from palpatine.config import loader
from palpatine.mining.heuristics.base import Stream
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.metrics import HIT, MISS, Metrics
from palpatine.proxy.core.pace import Pace


def note(pace, cost, gap, hits=48):
    """Return the time at which the last hit ended."""
    for number in range(hits):
        pace.note(number * gap, end := number * gap + cost)
    return end


@pytest.mark.parametrize("cost", [10e-6, 500e-6])
@pytest.mark.parametrize(("share", "hurried"), [(0.9, True), (0.2, False)])
def test_a_hurry_depends_on_the_share_of_time_and_not_on_speed(cost, share, hurried):
    end = note(pace := Pace(), cost, cost / share)
    assert (end < pace.hurried_until) == hurried
    assert pace.hurried_until < 30 * end


def test_one_interrupted_hit_is_no_hurry():
    end = note(pace := Pace(), 10e-6, 100e-6, hits=47)
    pace.note(end, end + 1)
    assert pace.hurried_until < end


class Unpredicted:
    heuristic = None


def test_misses_end_a_doze_only_once_the_hurry_is_over():
    engine = Engine(loader.load(), Metrics())
    end = note(engine.pace, 300e-6, 320e-6)
    engine.observe(Stream(1), Unpredicted, b"r", HIT, end)
    for now, dozing in (end, True), (engine.pace.hurried_until, False):
        for _ in range(100):
            engine.observe(Stream(2), Unpredicted, b"r", MISS, now)
        assert bool(engine.dozing) == dozing
