import pytest
from hypothesis import given
from hypothesis import strategies as st

from palpatine.cache import store
from palpatine.cache.entry import OVERHEAD
from palpatine.cache.policies import POLICIES
from palpatine.cache.store import Cache
from palpatine.cache.table import Fill


def hold(cache, table, row):
    cache.hold(table.name, [row])
    cache.invalidate(table, row)


class Rig:
    def __init__(self, capacity=10, share=0.2, policy="lru", weigh=lambda row, body: 1):
        self.cache = Cache(capacity, share, POLICIES[policy](), weigh)
        self.table = self.cache.table(b"t")

    def fill(self, row, shape="", prefetch=False, now=0, body=b"v"):
        self.cache.complete(self.table.begin(row, shape, now, prefetch), body)

    def rows(self):
        found = set()
        for entry in self.table.index.buckets:
            while entry:
                found.add(entry.row)
                entry = entry.chain
        return sorted(found)


def test_a_write_voids_the_fill_in_flight_and_admits_no_other():
    rig = Rig()
    early = rig.table.begin(b"a", "", 0)
    hold(rig.cache, rig.table, b"a")
    hold(rig.cache, rig.table, b"a")
    assert rig.table.pending(b"a", "") is None
    rig.cache.release(b"t", [b"a"])
    assert rig.table.begin(b"a", "", 0) is None
    rig.cache.release(b"t", [b"a"])
    late = rig.table.begin(b"a", "", 1)
    rig.cache.complete(early, b"old")
    rig.cache.complete(Fill(rig.table, b"a", "", 0), b"old")
    assert rig.table.find(b"a", "") is None
    assert rig.table.pending(b"a", "") is late
    rig.cache.complete(late, b"new")
    assert rig.table.find(b"a", "").body == b"new"


def test_a_later_token_replaces_an_earlier_one():
    rig = Rig()
    first, other, second = (rig.table.begin(b"a", shape, 0) for shape in ("", "x", ""))
    rig.cache.complete(second, b"new")
    rig.cache.complete(first, b"old")
    assert rig.table.find(b"a", "").body == b"new"
    assert rig.table.pending(b"a", "x") is other


def test_a_rows_tokens_may_end_in_any_order():
    rig = Rig()
    fills = [rig.table.begin(b"a", shape, 0) for shape in "wxyz"]
    for at in 0, 3, 1, 2:
        assert rig.table.pending(b"a", fills[at].shape) is fills[at]
        rig.cache.complete(fills[at], b"v")
    assert (rig.table.fills, len(rig.table.entries(b"a"))) == ({}, 4)


def test_a_row_has_a_bounded_number_of_shapes():
    rig = Rig(1000)
    for number in range(2 * store.MAX_SHAPES):
        rig.fill(b"r", str(number))
    assert len(rig.table.entries(b"r")) == store.MAX_SHAPES
    assert rig.table.find(b"r", str(number))


def test_an_index_finds_every_row_as_it_grows_and_shrinks():
    rig, rows = Rig(3000), [b"%d" % number for number in range(3000)]
    for row in rows:
        rig.fill(row)
    for left in 3000, 700, 100, 3, 0:
        for row in rows[left:]:
            rig.cache.invalidate(rig.table, row)
        assert [row for row in rows if rig.table.find(row, "")] == rows[:left]
        assert left <= len(rig.table.index.buckets) <= 4 * left + 1


def test_a_write_drops_every_shape_of_its_row():
    rig = Rig()
    for shape in "abc":
        rig.fill(b"r", shape)
    rig.fill(b"s", "a")
    assert rig.table.find(b"r", "b").shape == "b"
    assert rig.table.find(b"s", "b") is None
    rig.cache.invalidate(rig.table, b"r")
    assert (rig.rows(), rig.cache.size) == ([b"s"], 1)


@pytest.mark.parametrize("everything", [False, True])
def test_a_block_hides_entries_and_voids_fills(everything):
    rig = Rig()
    rig.fill(b"a")
    fill = rig.table.begin(b"b", "", 0)
    scope = store.ALL_TABLES if everything else b"t"
    rig.cache.block(scope)
    assert rig.table.find(b"a", "") is None
    assert bool(rig.cache.table(b"new").blocked) == everything
    rig.cache.unblock(scope)
    rig.cache.complete(fill, b"v")
    assert rig.rows() == [b"a"]
    assert rig.table.find(b"a", "")
    assert rig.cache.table(b"new").idle


def test_predictions_keep_to_their_share_and_move_on_first_use():
    rig = Rig()
    for number in range(10):
        rig.fill(b"m%d" % number)
    for row in b"x", b"y", b"z":
        rig.fill(row, prefetch=True)
    assert (rig.cache.evicted, rig.cache.evicted_prefetches) == (2, 1)
    assert rig.cache.prefetch_slots() == 2
    assert rig.cache.use(rig.table.find(b"y", ""))
    assert (rig.cache.used, rig.cache.wasted) == (1, 1)
    assert rig.cache.prefetched.count == 1


def test_a_joined_prefetch_counts_as_used_once_and_a_failed_one_as_wasted():
    rig = Rig()
    fill = rig.table.begin(b"a", "", 0, True)
    rig.cache.join(fill)
    rig.cache.join(fill)
    rig.cache.complete(fill, b"v")
    rig.fill(b"b", prefetch=True, body=None)
    assert (rig.cache.used, rig.cache.wasted) == (1, 1)
    assert not rig.table.find(b"a", "").prefetched


def test_size_counts_overhead_and_what_cannot_fit_evicts_nothing():
    rig = Rig(2000, weigh=None)
    rig.fill(b"ab", "s", body=b"xyz")
    rig.fill(b"big", body=bytes(2000))
    assert rig.cache.size == OVERHEAD + 5


@pytest.mark.parametrize("policy", POLICIES)
def test_a_flush_or_a_smaller_size_is_freed_in_bounded_steps(policy):
    rig = Rig(5000, policy=policy)
    for number in range(5000):
        rig.fill(b"%d" % number)
        for _ in range(3):
            rig.cache.policy.touch(rig.table.find(b"%d" % number, ""))
    rig.cache.resize(3000, 0.1)
    assert rig.cache.sweep()
    assert rig.cache.count == 5000 - store.SWEEP
    while rig.cache.sweep():
        pass
    assert rig.cache.count == 3000
    rig.cache.flush(None)
    assert (rig.rows(), rig.table.index.count) == ([], 0)
    rig.fill(b"4999")
    assert rig.cache.sweep()
    while rig.cache.sweep():
        pass
    assert (rig.rows(), rig.cache.count, rig.table.index.count) == ([b"4999"], 1, 1)


def test_old_predictions_are_swept():
    rig = Rig()
    rig.fill(b"a", prefetch=True, now=1)
    rig.fill(b"b", prefetch=True, now=5)
    rig.cache.sweep(born_before=3)
    assert rig.rows() == [b"b"]


def test_holds_last_whether_or_not_the_cache_has_their_table():
    rig = Rig()
    rig.cache.hold(b"t", [b"a"])
    rig.cache.forget(rig.table)
    rig.cache.hold(b"t", [b"b", b"c"])
    rig.cache.release(b"t", [b"b"])
    rig.cache.block(b"t")
    table = rig.cache.table(b"t")
    assert (table.holds, table.blocked) == ({b"a": 1, b"c": 1}, 1)


def test_the_tables_that_were_read_are_told_once():
    rig = Rig()
    rig.fill(b"a")
    rig.fill(b"b")
    assert [rig.cache.take_used(), rig.cache.take_used()] == [[b"t"], []]
    rig.cache.use(rig.table.find(b"a", ""))
    assert rig.cache.take_used() == [b"t"]


def test_tables_are_bounded_and_a_forgotten_one_stores_nothing(monkeypatch):
    assert store.MAX_TABLES >= 50_000
    monkeypatch.setattr(store, "MAX_TABLES", 10)
    rig = Rig()
    for number in range(store.MAX_TABLES - 1):
        assert rig.cache.table(b"%d" % number)
    assert rig.cache.table(b"more") is None
    rig.cache.forget(rig.table)
    assert rig.table.begin(b"a", "", 0) is None
    assert rig.cache.table(b"more")


STEP = st.tuples(
    st.sampled_from(
        ["read"] * 6 + ["prediction", "prediction", "write", "flush", "sweep", "resize"]
    ),
    st.integers(0, 14),
    st.sampled_from(["", "x"]),
)


@given(st.sampled_from(sorted(POLICIES)), st.lists(STEP, min_size=100, max_size=300))
def test_the_books_balance_whatever_happens(policy, steps):
    rig = Rig(60, 0.5, policy, lambda row, body: len(body))
    cache, table = rig.cache, rig.table
    for action, number, shape in steps:
        row = b"%d" % number
        entry = table.find(row, shape)
        if action == "read" and entry:
            cache.use(entry)
        elif action in ("read", "prediction"):
            rig.fill(row, shape, action == "prediction", body=bytes(number + 1))
        elif action == "write":
            cache.invalidate(table, row)
        elif action == "flush":
            cache.flush(table)
        else:
            cache.resize(20 + 5 * number if action == "resize" else cache.capacity, 0.5)
            cache.sweep()
        assert cache.size <= cache.capacity
        assert cache.prefetched.size <= cache.prefetch_capacity
    cache.sweep()
    entries = [entry for row in rig.rows() for entry in table.entries(row)]
    assert cache.size == sum(entry.size for entry in entries)
    assert cache.count == table.index.count == len(entries)


def test_the_prefetch_space_gives_way_unless_its_oldest_predictions_are_used():
    cache = Cache(100, 0.5, POLICIES["lru"](), lambda *_: 1)
    table = cache.table(b"t")

    def run(rows, use):
        for number in rows:
            cache.complete(table.begin(b"g%d" % number, "", 0, True), b"")
            cache.complete(table.begin(b"m%d" % number, "", 0), b"")
            if use and number % 4 == 0:
                cache.renew(cache.prefetched.oldest())
                cache.use(cache.prefetched.oldest())
        return cache.prefetched.count

    assert run(range(5000), use=False) <= 5
    assert run(range(5000, 7000), use=True) >= 45
