import os

import pytest

from palpatine.proxy.process.workers import write_table
from palpatine.proxy.process.workers.write_table import CHANGED, WRITTEN, WriteTable


@pytest.fixture
def pair():
    file = write_table.create(1).descriptor
    one, other = WriteTable(file, 2, 0), WriteTable(file, 2, 1)
    other.heard = []
    other.hear = lambda *notice: other.heard.append(notice)
    yield one, other, file
    os.close(file)


def test_a_write_is_counted_until_it_is_over_even_if_its_worker_dies(pair):
    one, other, file = pair
    one.count(b"t", b"r", 1)
    other.catch_up()
    assert other.heard == [(WRITTEN, b"t", b"r")]
    asked = (b"t", b"r"), (b"t", None), (b"t", b"s"), (b"u", None)
    assert [other.writing(*each) for each in asked] == [True, True, False, False]
    heir = WriteTable(file, 2, 0)
    heir.count(b"t", b"s", 1)
    assert (other.writing(b"t", b"r"), heir.writing(b"t", b"r")) == (True, True)
    heir.disinherit()
    assert [other.writing(b"t", row) for row in (b"r", b"s")] == [False, True]


def test_the_ring_wraps_and_a_reader_that_falls_behind_drops_everything(pair):
    one, other, _ = pair
    for number in range(600):
        one.post(number, bytes(30_000))
        other.catch_up()
    assert [number for number, _ in other.heard] == list(range(600))
    for number in range(300):
        one.post(number, bytes(30_000))
    other.catch_up()
    assert other.heard[600:] == [(CHANGED, None)]
