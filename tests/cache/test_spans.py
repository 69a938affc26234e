import math

from hypothesis import given
from hypothesis import strategies as st

from palpatine.cache.coherence import Lease, rule_for
from palpatine.cache.ranges import END, Chunk
from palpatine.cache.spans import CLOSED, Span, Spans
from palpatine.config.modes import parse_mode
from tests.cache.test_store import Rig

STRICT, IMMEDIATE, TEMPORAL = (
    rule_for(parse_mode(mode), 60) for mode in ("strict", "immediate", "temporal 1m")
)
KEYS = [b"", b"a", b"a\0", b"b", b"ba", b"\xff", END]


def span(start, end, since=-math.inf, floor=-math.inf, lease=None, strict=False):
    return Span(start, end, lease or Lease(), since, floor, strict)


@given(st.lists(st.tuples(st.sets(st.sampled_from(KEYS), min_size=2, max_size=2), st.booleans())))
def test_each_key_is_under_the_last_span_that_was_given_it(changes):
    spans, expected = Spans(Lease()), dict.fromkeys(KEYS[:-1], (-math.inf, False))
    for since, (keys, closed) in enumerate(changes):
        start, end = sorted(keys)
        spans.assign(span(start, end, since, CLOSED if closed else 0))
        expected |= {key: (since, closed) for key in expected if start <= key < end}
    found = {key: (spans.at(key).since, spans.closes(key, key + b"\0")) for key in expected}
    assert found == expected


def test_each_mode_asks_what_it_needs_of_a_span():
    lease = Lease()
    lease.until, lease.granted = 10, 8

    def modes(born, now, **times):
        one = span(b"", END, lease=lease, **times)
        return [one.vouches(rule, born, now) for rule in (STRICT, IMMEDIATE, TEMPORAL)]

    assert modes(5, 7, strict=True) == [True, True, True]
    assert modes(5, 7) == modes(5, 9, strict=True) == [False, True, True]
    assert modes(5, 11, strict=True) == modes(5, 7, since=6) == [False, False, True]
    assert modes(5, 7, floor=6, strict=True) == [False, False, False]


def test_a_chunk_needs_every_span_that_it_touches():
    rig = Rig()
    rig.fill(b"a")
    rig.cache.assign(b"t", span(b"c", b"e", since=1))
    spans = rig.table.spans
    ranges = (b"a", b"c"), (b"a", b"d"), (b"d", b"z"), (b"e", END)
    chunks = [Chunk(start, end, [], []) for start, end in ranges]
    assert [spans.vouch_for(c, IMMEDIATE, 2) for c in chunks] == [True, False, False, True]
    assert spans.vouch_for(rig.table.find(b"a", ""), IMMEDIATE, 2)
    rig.cache.lease.revoke()
    assert [spans.shut(IMMEDIATE, now) for now in (0, 2)] == [True, False]


def test_closing_a_span_voids_its_tokens_and_admits_no_other():
    rig = Rig()
    fills = [rig.table.begin(row, "", 0) for row in (b"a", b"c")]
    scans = [rig.table.begin_range("", b"a", end, 0) for end in (b"c", b"d")]
    rig.cache.assign(b"t", span(b"c", b"e", floor=CLOSED))
    scans.append(rig.table.begin_range("", b"d", b"z", 0))
    assert [fill.void for fill in fills] == [False, True]
    assert list(rig.table.ranges.tokens) == scans[:1]
    assert [rig.table.held(row) for row in (b"b", b"c", b"e")] == [False, True, False]


def test_spans_outlive_their_table_only_while_a_server_claims_some():
    rig = Rig()
    rig.cache.assign(b"t", span(b"c", b"e"))
    rig.cache.assign(b"unread", span(b"", END, lease=rig.cache.lease))
    rig.cache.forget(rig.table)
    assert list(rig.cache.spans) == [b"t"]
    assert rig.cache.table(b"t").spans is rig.table.spans
    rig.cache.forget(rig.cache.tables[b"t"])
    rig.cache.clear_spans()
    assert not rig.cache.spans
