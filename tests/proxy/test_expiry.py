import math

from palpatine.proxy.core.expiry import CLOCK_SKEW, Expiry
from palpatine.proxy.wire.shapes import Cell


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
