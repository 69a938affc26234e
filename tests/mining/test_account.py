"""The miner keeps to its share of a core, over short spans as well as long ones."""

import pytest

from palpatine.mining.account import Account

SHARE, TICK = 0.05, 0.01


class Miner:
    def __init__(self):
        self.wall = self.cpu = 0.0
        self.account = Account(SHARE, lambda: self.wall, lambda: self.cpu)

    def work(self, seconds):
        self.wall += seconds
        self.cpu += seconds

    def run(self, seconds, busy=1.0):
        """Return the share of a core that it used, working whenever it was let."""
        start = self.cpu
        for _ in range(round(seconds / TICK)):
            self.wall += TICK
            self.cpu += 0 if self.account.behind else busy * TICK
            self.account.settle()
        return (self.cpu - start) / seconds


@pytest.fixture
def miner():
    """One that has saved all that it can."""
    miner = Miner()
    miner.run(100, busy=0)
    return miner


def test_a_lull_or_a_pause_buys_no_long_burst(miner):
    for _ in range(5):
        assert miner.run(2) < 2 * SHARE
        miner.wall += 60
        miner.account.settle()
        miner.run(30, busy=0)
    assert miner.run(100) == pytest.approx(SHARE, rel=0.05)


def test_savings_go_to_a_start_and_to_a_discovery_and_no_further(miner):
    miner.account.hurry()
    for each in Miner(), miner:
        assert each.run(2) == pytest.approx(1)
        each.account.hurry()
        assert each.run(10) < 1.5 * SHARE


def test_what_the_proxy_spends_on_it_counts(miner):
    used = 0
    for _ in range(200):
        miner.account.charge(0.5 * SHARE / 2)
        used += miner.run(0.5) / 200
    assert used == pytest.approx(SHARE / 2, rel=0.1)


def test_a_long_study_costs_no_reads_at_once_and_is_paid_for(miner):
    assert miner.account.spend(lambda: miner.work(0.3))
    miner.account.settle()
    assert not miner.account.behind
    assert not miner.account.spend(lambda: miner.work(0.3))
    assert miner.run(60) == pytest.approx(SHARE - 0.3 / 60, abs=0.002)
