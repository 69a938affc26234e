from collections import Counter

from palpatine.proxy.core.cells import Sampler


def test_the_sample_is_small_and_takes_every_read_of_a_visit_alike():
    sampler, taken = Sampler(), Counter()
    for visit in range(10_000):
        for place in range(5):
            taken[place] += sampler.takes(visit * 0.1 + place * 0.001)
    assert taken.total() <= 256 + 4 * 1000
    assert min(taken.values()) > max(taken.values()) / 2
