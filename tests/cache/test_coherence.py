from palpatine.cache.coherence import Lease, rule_for
from palpatine.cache.ranges import END, FIRST
from palpatine.config.modes import parse_mode
from tests.cache.test_ranges import store
from tests.cache.test_store import Rig

ABSENT = b"-"


def counted(capacity=1000):
    rig = Rig(capacity, weigh=lambda row, body: 1)
    rig.cache.keep_census(rig.table, lambda entry: entry.body != ABSENT)
    return rig


def change(rig, mode, rows):
    """Return those of the rows that some entry would still answer for."""
    rule = rule_for(parse_mode(mode), 60)
    for row in rows:
        rig.cache.outdate(rig.table, row, [rule])
    return [row for row in rows if any(map(rule.tolerates, rig.table.entries(row)))]


def survivors(mode, changes):
    rig = counted()
    for number in range(10):
        rig.fill(b"%d" % number)
    change(rig, mode, [b"%d" % row for row in changes])
    return len(rig.rows()), len(rig.table.index.census.stale)


def keys(count, letter=b"r"):
    return [b"%b%03d" % (letter, number) for number in range(count)]


def test_diff_counts_each_changed_row_of_a_scan():
    rig, scanned = counted(10**6), keys(128, b"s")
    for row in keys(20):
        rig.fill(row)
    token = rig.table.begin_range("s", b"s", END, 0)
    store(rig.cache, rig.table, token, dict.fromkeys(scanned, b"v"))
    assert change(rig, "diff 10%", scanned[:14]) == scanned[:14]
    assert change(rig, "diff 10%", scanned[14:15]) == []
    assert (len(rig.table.index.census.rows), rig.table.index.census.stale) == (20, {})


def test_neither_absences_nor_shapes_nor_scans_of_the_same_rows_dilute_diff():
    rig, rows = counted(10**6), keys(20)
    for row in keys(200, b"x"):
        rig.fill(row, body=ABSENT)
    for shape in "abc":
        token = rig.table.begin_range(shape.upper(), FIRST, b"s", 0)
        store(rig.cache, rig.table, token, dict.fromkeys(rows, b"v"))
        for row in rows:
            rig.fill(row, shape)
    assert change(rig, "diff 10%", rows[:2]) == rows[:2]
    assert change(rig, "diff 10%", [rows[2], b"x000"]) == []


def test_a_census_follows_refreshes_and_starts_from_an_empty_table():
    rig = Rig()
    rig.fill(b"a")
    assert change(rig, "diff 99%", [b"a"]) == []
    rig.fill(b"a")
    for row in b"b", b"c":
        rig.cache.keep_census(rig.table, lambda entry: entry.body != ABSENT)
        rig.fill(row)
    assert change(rig, "diff 50%", [b"b"]) == [b"b"]
    (fill := rig.table.begin(b"b", "", 0)).refresh = True
    rig.cache.complete(fill, ABSENT)
    assert (rig.table.index.census.rows, rig.table.index.census.stale) == ({b"c": 1}, {})
    rig.cache.keep_census(rig.table, None)
    assert (rig.rows(), rig.table.index.census) == ([b"b", b"c"], None)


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
