from palpatine.cache.coherence import Lease, rule_for
from palpatine.config.modes import parse_mode
from tests.cache.test_store import Rig


def survivors(mode, changes):
    rig = Rig()
    for number in range(10):
        rig.fill(b"%d" % number)
    for row in changes:
        rig.cache.outdate(rig.table, b"%d" % row, [rule_for(parse_mode(mode), 60)])
    return len(rig.rows()), rig.table.index.stale


def test_an_entry_outlives_only_the_changes_that_its_mode_allows():
    assert survivors("immediate", [1]) == (9, 0)
    assert survivors("delta 2", [1, 1, 1, 2, 2]) == (9, 1)
    assert survivors("diff 20%", [1, 1, 1, 2, 3]) == (9, 2)
    assert survivors("one-time", [*range(10)] * 5) == (10, 10)


def test_a_lease_that_lapsed_starts_afresh():
    lease = Lease()
    lease.revoke()
    lease.renew(1, 3)
    lease.renew(2, 4)
    assert (lease.since, lease.until) == (1, 4)
    lease.renew(5, 7)
    assert lease.since == 5
