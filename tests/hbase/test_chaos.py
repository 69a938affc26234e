import pytest

from palpatine.lab.chaos.fleet import Fleet
from palpatine.lab.chaos.run import Plan, Run

pytestmark = pytest.mark.needs("go")


@pytest.mark.parametrize("workers", [1, 3])
def test_every_row_is_linearizable_under_faults(cluster, tmp_path, workers):
    plan = Plan(15_000, pause=0.3, workers=workers)
    verdict = Run(cluster, cluster.thrift1, tmp_path, plan).perform()
    assert verdict.violations == []
    assert len(verdict.faults) >= 3
    assert verdict.reads["hit"] > 600 / workers


def test_the_check_fails_without_fill_tokens(cluster, tmp_path):
    plan = Plan(15_000, tokens=False, pause=0.5)
    assert Run(cluster, cluster.thrift1, tmp_path, plan).perform().violations


@pytest.mark.needs("redis-server")
def test_a_fleet_keeps_its_bounds_under_faults(cluster, tmp_path):
    plan, secure = (
        Plan(15_000, pause=0.7, workers=2),
        (cluster.redis_options, cluster.redis_settings),
    )
    verdict = Fleet(cluster, cluster.thrift1, tmp_path, plan, cluster.redis, *secure).perform()
    assert verdict.violations == []
    assert len(verdict.faults) >= 4
    assert verdict.reads["hit"] > 200
