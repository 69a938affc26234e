from palpatine.cache.entry import REFRESHED, Entry
from palpatine.cache.walk import Walk, aging
from tests.cache.test_store import Rig


def refresh(rig, row, body, now):
    fill = rig.table.begin(row, "", now)
    fill.refresh = True
    rig.cache.complete(fill, body)


def test_a_lap_meets_each_row_of_the_main_space_once():
    rig, walk, met = Rig(100), Walk(), []
    for number in range(50):
        rig.fill(b"%02d" % number, prefetch=number >= 45)
    while not walk.laps:
        met += [entry.row for entry in walk.step(rig.table.index, 7)]
    assert sorted(met) == [b"%02d" % number for number in range(45)]


def test_rows_are_due_when_old_and_read_since_their_youth():
    def entry(age, reads):
        made = Entry(b"%d" % age, "", b"", 100 - age, 0)
        made.reads = reads
        return made

    burst = entry(20, 9)
    entries = [burst, entry(50, 1), entry(80, 1), entry(81, 0), entry(100, 1)]
    entries += [entry(99, REFRESHED), entry(101, REFRESHED)]
    assert [each.row for each in aging(entries, 100, 100)] == [b"80", b"101"]
    assert burst.reads == 0


def test_a_refresh_keeps_its_entry_and_counts_as_used_or_wasted():
    rig = Rig(weigh=lambda row, body: len(body))
    for row in b"a", b"b":
        rig.fill(row)
        refresh(rig, row, b"new", 5)
    entry = rig.table.find(b"a", "")
    assert (entry.body, entry.born, rig.cache.size) == (b"new", 5, 6)
    rig.cache.use(entry)
    rig.cache.drop(rig.table.find(b"b", ""))
    refresh(rig, b"gone", b"v", 5)
    assert (rig.cache.used_refreshes, rig.cache.wasted_refreshes) == (1, 2)
