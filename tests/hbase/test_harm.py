"""The short form of `palpatine bench harm`. It counts, and times nothing."""

import pytest

from palpatine.lab.bench.adverse import program
from palpatine.lab.bench.lockstep import compare
from palpatine.lab.bench.targets import MOST_BYTES

# The quickest program for each kind of speculation, and a random one.
CASES = (
    "pattern-ends",
    "scans-meet-large-rows",
    "columns-grow",
    "writes-go-unread",
    "warming-goes-unread",
    "random-2",
)
MOST_CALLS, CALL_ALLOWANCE = 1.35, 100  # ÷ direct's, after those that it takes to learn what pays


@pytest.mark.parametrize("case", CASES)
def test_an_adverse_program_costs_the_gateway_little_more_than_going_direct(
    cluster, tmp_path, case
):
    settings = "mining.interval=500ms", "cache.audit=0"
    direct, ours = compare(cluster.thrift1.address, tmp_path, program(case, seed=1), *settings)
    assert (direct["failures"], ours["failures"], ours["wrong"]) == (0, 0, 0), ours
    assert ours["past_allowance"] <= MOST_BYTES, ours
    # Health checks go by the clock, so a slow machine makes more of them.
    calls = ours["calls"] - ours["health_checks"]
    assert calls - CALL_ALLOWANCE <= MOST_CALLS * direct["calls"], ours
