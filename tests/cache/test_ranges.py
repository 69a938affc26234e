import math
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from palpatine.cache import ranges
from palpatine.cache.policies import POLICIES
from palpatine.cache.ranges import END, FIRST, Answer, after, after_prefix
from palpatine.cache.store import Cache
from tests.cache.test_store import hold

KEYS = [b"\0", b"a", b"a\0", b"b", b"c", b"d", b"\xff"]
keys = st.sampled_from(KEYS)


def new_table(size=10**6, peers=None):
    cache = Cache(size, 0.5, POLICIES["lru"](), peers=peers)
    return cache, cache.table(b"t")


def store(cache, table, token, rows, prefetch=False):
    found = sorted(row for row in rows if token.start <= row < token.end)
    chunks = list(token.chunks(token.start, token.end, found, [rows[row] for row in found]))
    for chunk in chunks:
        chunk.shape, chunk.born, chunk.expires = token.shape, 0, math.inf
    return [cache.store_chunk(table, chunk, prefetch) for chunk in chunks]


@given(st.lists(st.tuples(st.sampled_from("oohrrss"), keys, keys | st.just(END)), max_size=40))
def test_every_chunk_is_true_whatever_is_written_while_it_is_fetched(steps):
    (cache, table), rows, scans, writes = new_table(4000), {b"b": b"0"}, [], []
    for number, (action, key, end) in enumerate(steps):
        if action == "o" and key < end:
            scans.append((table.begin_range("s", key, end, 0), dict(rows)))
        elif action == "h":
            hold(cache, table, key)
            writes.append(key)
        elif action == "r" and writes:
            rows[writes[0]] = b"%d" % number
            cache.release(table.name, [writes.pop(0)])
        elif action == "s" and scans:
            store(cache, table, *scans.pop(0))
        chunks = list(table.ranges.within("s", FIRST, END))
        assert all(a.end <= b.row for a, b in zip(chunks, chunks[1:], strict=False))  # noqa: RUF007
        for chunk in chunks:
            true = {row: value for row, value in rows.items() if chunk.row <= row < chunk.end}
            assert dict(zip(chunk.keys, chunk.items, strict=True)) == true
            assert {row: chunk.item(row) for row in KEYS} == dict.fromkeys(KEYS) | true
            assert not any(chunk.row <= row < chunk.end for row in writes)


def test_chunks_are_small_and_a_flush_voids_scans():
    cache, table = new_table()
    rows = {b"%03d" % number: b"x" for number in range(300)}
    store(cache, table, table.begin_range("s", FIRST, END, 0), rows)
    cache.invalidate(table, b"200")
    assert [len(chunk.keys) for chunk in table.ranges.within("s", FIRST, END)] == [128, 44]
    assert store(cache, table, table.begin_range("s", b"a", b"b", 0), {b"a": bytes(10**6)}) == [
        False
    ]
    cache.flush(table)
    cache.sweep()
    assert (table.idle, table.ranges.chunks, cache.size) == (True, {}, 0)


def test_tokens_are_bounded(monkeypatch):
    monkeypatch.setattr(ranges, "MAX_WRITTEN", 1)
    cache, table = new_table()
    tokens = [table.begin_range("s", FIRST, END, 0) for _ in range(ranges.MAX_TOKENS + 1)]
    assert list(table.ranges.tokens) == tokens[1:]
    for row in b"a", b"b":
        hold(cache, table, row)
    table.begin_range("s", FIRST, END, 0)
    assert not table.ranges.tokens


def test_no_token_is_given_while_a_peer_writes():
    peers = SimpleNamespace(writing=lambda table, row: row in (None, b"a"))
    cache = new_table(peers=peers)[0]
    table = cache.table(b"u")
    assert table.begin_range("s", FIRST, END, 0) not in table.ranges.tokens
    assert [bool(table.begin(row, "", 0)) for row in (b"a", b"b")] == [False, True]


def test_the_next_key():
    assert [after_prefix(key) for key in (b"a\xff", b"\xff")] == [b"b", END]
    assert (after(b"a"), after(b"a" * 32767)) == (b"a\0", b"a" * 32766 + b"b")


def answer(cache, table, start, end):
    made = Answer(b"%r" % [start, end], start, end, [], [])
    assert cache.store_chunk(table, made)
    return made


@given(st.lists(st.tuples(keys, keys | st.just(END)), unique=True), keys | st.just(b"a\0\0"))
def test_a_write_drops_exactly_the_answers_whose_range_holds_it(spans, row):
    cache, table = new_table()
    answers = [answer(cache, table, *span) for span in spans]
    cache.invalidate(table, row)
    left = [(each.start, each.end) for each in answers if table.find(each.row, each.shape)]
    assert left == [(start, end) for start, end in spans if not start <= row < end]
    assert table.ranges.count == len(left)


def test_the_answers_that_a_write_must_check_are_bounded(monkeypatch):
    monkeypatch.setattr(ranges, "MAX_PER_STEM", 2)
    cache, table = new_table()
    wide = [answer(cache, table, key, END) for key in (b"a", b"b", b"c")]
    narrow = answer(cache, table, b"c1", b"c2")
    assert table.ranges.covering(b"c1") == [*wide[1:], narrow]


def test_a_token_tells_where_nothing_was_written():
    cache, table = new_table()
    token, unwritten = table.begin_range("s", FIRST, END, 0), table.ranges.unwritten
    cache.invalidate(table, b"b")
    assert [unwritten(token, b"a", end) for end in (b"b", b"c")] == [True, False]
    cache.flush(table)
    assert not unwritten(token, b"a", b"b")
