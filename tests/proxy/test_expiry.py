import math

from palpatine.proxy.core.expiry import CLOCK_SKEW, Expiry
from palpatine.proxy.wire.codec import BINARY, I32, I64, LIST, STRING, STRUCT
from palpatine.proxy.wire.hazards import PAST, VERSIONED
from palpatine.proxy.wire.methods import THRIFT2
from palpatine.proxy.wire.schema import Schema
from palpatine.proxy.wire.shapes import Cell, shape_of
from palpatine.proxy.wire.values import encode
from palpatine.proxy.wire.views import View


def cell(family, written):
    return Cell(family, b"q", b"", written * 1000)


def test_the_first_cell_to_expire_sets_the_deadline():
    expiry = Expiry()
    expiry.families = {b"f": 100}
    assert expiry.deadline([cell(b"g", 0), cell(b"f", 50), cell(b"f", 20)], 60) == 120 - CLOCK_SKEW
    assert expiry.deadline([cell(b"g", 0)], 60) == math.inf


def test_any_cell_may_have_any_ttl_that_it_has_not_outlived():
    expiry = Expiry()
    for seconds in 10, 1000:
        expiry.note_cell_ttl(seconds, seconds)
    deadlines = [expiry.deadline([cell(b"f", 0)], asked) + CLOCK_SKEW for asked in (5, 50, 5000)]
    assert deadlines == [10, 1000, math.inf]


def test_many_ttls_merge_into_ranges_that_lose_none():
    expiry = Expiry()
    for seconds in range(10, 5000, 7):
        expiry.note_cell_ttl(seconds, seconds)
    assert len(expiry.cell_ttls) <= 16
    assert all(expiry.deadline([cell(b"f", 0)], ttl - 2) < ttl for ttl in range(10, 5000, 7))


def test_a_cell_that_is_shown_past_its_ttl_stays():
    expiry = Expiry()
    expiry.families, expiry.keep_all = {b"f": 100}, frozenset([b"f"])
    kept = [cell(b"f", 0)]
    assert [expiry.deadline(kept, asked) for asked in (100.5, 102)] == [99, math.inf]
    assert expiry.deadline(kept, 102, PAST) == expiry.deadline(kept, 102, VERSIONED) == -math.inf
    assert expiry.deadline(kept, 50, VERSIONED) == 99


def until(expiry, asked, columns=(), options=None):
    """For a Thrift2 get of one cell, f:q, which was written at time 0."""
    shape = shape_of(THRIFT2, BINARY, str(View("row", list(columns), options or {})))
    found = {1: (STRING, b"f"), 2: (STRING, b"q"), 3: (STRING, b""), 4: (I64, 0)}
    body = encode(BINARY, {0: (STRUCT, {2: (LIST, (STRUCT, [found]))})})
    return expiry.until(shape, body, asked - 1000, epoch=1000) + 1000


def test_an_offset_is_cached_only_where_nothing_expires():
    expiry, offset = Expiry(), {13: (I32, 1)}
    expiry.families = {b"g": 100}
    assert until(expiry, 5, [], offset) == -math.inf
    assert until(expiry, 5, [(b"f", None)], offset) == until(expiry, 5) == math.inf


def test_a_read_of_the_past_is_cached_only_where_every_version_is_kept():
    expiry, at = Expiry(), {3: (I64, 0)}
    assert until(expiry, 5, [], at) == -math.inf
    expiry.keep_all = frozenset([b"f"])
    assert until(expiry, 5, [], at) == math.inf


def test_a_family_that_a_flush_can_change_is_not_cached():
    expiry = Expiry()
    expiry.describe(Schema({}))
    assert expiry.describe(Schema({}, unstable=frozenset([b"g"])))
    assert expiry.matters()
    assert until(expiry, 5) == until(expiry, 5, [(b"g", b"q")]) == -math.inf
    assert until(expiry, 5, [(b"f", None)]) == math.inf


def test_no_answer_lasts_through_the_lapse_of_a_delete():
    expiry = Expiry()
    expiry.note_lapse(50, 60)
    assert [until(expiry, asked) for asked in (5, 55, 62)] == [49, 49, math.inf]
