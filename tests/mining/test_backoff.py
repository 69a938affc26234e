"""The miner samples the reads in which nothing predicts, and notices when that changes."""

import random
from itertools import accumulate, chain

import pytest

from palpatine.config.settings import Settings
from palpatine.mining.adaptive import backoff
from palpatine.mining.items import CELLS
from palpatine.mining.learner import Learner
from tests.mining.test_adaptive import T, U, name, predictions

BATCH, CONNECTIONS = 1000, 8


@pytest.fixture(autouse=True)
def sooner(monkeypatch):
    monkeypatch.setattr(backoff, "PATIENCE", 6000)
    monkeypatch.setattr(backoff, "PROBE", 1024)


class Traffic:
    """It feeds a learner as the worker does, with sessions that take turns on a few connections."""

    def __init__(self, rate=10_000):
        self.r, self.now, self.rate = random.Random(1), 0.0, rate
        self.keys = [T + name(self.r) for _ in range(3000)]
        self.weights = list(accumulate(1 / rank for rank in range(1, 3001)))
        self.learner = Learner(Settings(), 0, lambda study: False)

    def uniform(self):
        return [self.r.choice(self.keys)]

    def zipf(self):
        return self.r.choices(self.keys, cum_weights=self.weights)

    def fresh(self):
        return [T + self.r.randbytes(8)]

    def run(self, session, seconds, pooled=False):
        """Return the share of the reads that it learned from."""
        threads = [chain.from_iterable(iter(session, None)) for _ in range(CONNECTIONS)]
        batches, before = round(seconds * self.rate / BATCH), self.taken()
        for _ in range(batches):
            log = []
            for thread in self.r.choices(range(CONNECTIONS), k=BATCH):
                log += 1 + (self.r.randrange(64) if pooled else thread), next(threads[thread])
            self.add(log, BATCH / self.rate)
        return (self.taken() - before) / (batches * BATCH)

    def add(self, log, seconds):
        self.now += seconds
        self.learner.add(log, self.now)
        if (progress := self.learner.progress()).urgent or progress.unrevised >= 3000:
            self.learner.revise()

    def taken(self):
        return sum(trainer._history.head for trainer in self.learner._trainers.values())

    def paths(self, count, prefix=T):
        return [[prefix + name(self.r) for _ in range(4)] for _ in range(count)]

    def knows(self, paths):
        self.learner.revise()
        return sum(b in predictions(self.learner.entries, a) for a, b, *_ in paths) / len(paths)


@pytest.mark.parametrize("noise", ["uniform", "zipf", "fresh"])
def test_reads_with_no_order_are_sampled(noise):
    traffic = Traffic()
    traffic.run(getattr(traffic, noise), 1)
    assert traffic.run(getattr(traffic, noise), 10) < 0.1


def test_reads_that_come_slowly_are_all_taken():
    traffic = Traffic(rate=200)
    assert traffic.run(traffic.fresh, 100) > 0.95
    fast = Traffic()
    assert fast.run(fast.fresh, 2) < 0.5


def test_reads_with_an_order_are_all_taken():
    traffic = Traffic()
    paths = traffic.paths(300)
    assert traffic.run(lambda: traffic.r.choice(paths), 2) == 1


@pytest.mark.parametrize(("share", "pooled"), [(1, False), (0.05, False), (1, True)])
def test_a_pattern_that_appears_is_noticed_within_seconds(share, pooled):
    traffic = Traffic(rate=4000)
    traffic.run(traffic.uniform, 3, pooled)
    paths, r = traffic.paths(40), traffic.r
    found = traffic.learner.progress().discoveries

    def session():
        return r.choice(paths) if r.random() < share else traffic.uniform()

    traffic.run(session, 5, pooled)
    assert traffic.learner.progress().discoveries == found + 1
    assert traffic.run(session, 1, pooled) == 1
    assert traffic.knows(paths) > 0.8


def test_a_rare_table_is_learned_whole_even_where_it_leads_to_a_sampled_one():
    traffic = Traffic()
    traffic.run(traffic.fresh, 1)
    unseen = [[U + name(traffic.r), *traffic.fresh()] for _ in range(10)]
    visits = unseen * 3

    def session():
        return visits.pop() if visits and traffic.r.random() < 0.001 else traffic.fresh()

    assert traffic.run(session, 5) < 0.25
    assert not visits
    assert traffic.knows(unseen) == 1


def test_sampled_cells_begin_a_probe_so_that_their_templates_are_still_found():
    traffic = Traffic()
    traffic.learner = Learner(Settings(), 0)
    traffic.run(traffic.fresh, 1)
    for _ in range(2):
        traffic.run(traffic.fresh, 3.9)
        log = []
        for _ in range(16):
            (first,), key = traffic.fresh(), name(traffic.r)
            log += 1, first, CELLS, (first, {b"f:to": key}), 1, T + key
        traffic.add(log, 0.1)
    traffic.learner.mine(traffic.now)
    assert T + b"next" in predictions(traffic.learner.entries, (T + b"new", {b"f:to": b"next"}))
    traffic.run(traffic.fresh, 3)
    assert traffic.run(traffic.fresh, 0.5) == 1
