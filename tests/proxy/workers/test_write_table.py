import os

import pytest

from palpatine.proxy.core.changes import Kind, Record, table_changed
from palpatine.proxy.process.workers import write_table
from palpatine.proxy.process.workers.write_table import WriteTable

BLOCK, UNBLOCK = Record(Kind.BLOCK, b"t", []), Record(Kind.UNBLOCK, b"t", [])


class Heard(list):
    def hear(self, slot, record):
        self.append(record)

    def hear_of_leases(self, notice):
        self.append(notice)

    def missed(self):
        self.append("missed")


@pytest.fixture
def file():
    yield (file := write_table.create(1))
    os.close(file)


@pytest.fixture
def pair(file):
    return WriteTable(file, 2, 0, Heard()), WriteTable(file, 2, 1, heard := Heard()), heard


def test_a_write_is_counted_until_it_is_over_even_if_its_worker_dies(pair, file):
    one, other, heard = pair
    one.publish(hold := Record(Kind.HOLD_ROWS, b"t", [b"r"]))
    other.catch_up()
    assert heard == [hold]
    asked = (b"t", b"r"), (b"t", None), (b"t", b"s"), (b"u", None)
    assert [other.writing(*each) for each in asked] == [True, True, False, False]
    heir = WriteTable(file, 2, 0, Heard())
    heir.publish(Record(Kind.HOLD_ROWS, b"t", [b"s"]))
    assert (other.writing(b"t", b"r"), heir.writing(b"t", b"r")) == (True, True)
    assert not heir.disinherit()
    assert [other.writing(b"t", row) for row in (b"r", b"s")] == [False, True]
    heir.publish(Record(Kind.RELEASE_ROWS, b"t", [b"s"]))
    assert not other.busy


def test_a_dead_workers_block_gives_way_to_dropping_the_table(pair, file):
    one, other, heard = pair
    one.publish(BLOCK)
    heir = WriteTable(file, 2, 0, Heard())
    other.catch_up()
    assert heard == [BLOCK, table_changed(b"t"), UNBLOCK]
    assert other.writing(b"t", b"r")
    assert sum(other.writing(b"t%d" % number, None) for number in range(50_000)) <= 1
    assert heir.disinherit()
    assert not other.writing(b"t", b"r")


def test_the_ring_wraps_and_a_reader_that_falls_behind_drops_everything(pair):
    one, other, heard = pair
    records = [Record(Kind.ROWS, b"%d" % number, [bytes(30_000)]) for number in range(600)]
    for record in records:
        one.publish(record)
        other.catch_up()
    assert heard == records
    one.publish(BLOCK)
    other.catch_up()
    for record in records[:300]:
        one.publish(record)
    other.catch_up()
    one.publish(UNBLOCK)
    other.catch_up()
    assert heard[600:] == [BLOCK, table_changed(b""), table_changed(b"t"), UNBLOCK, "missed"]


def test_a_record_too_large_for_the_ring_drops_only_its_table(pair):
    one, other, heard = pair
    one.publish(Record(Kind.ROWS, b"t", [bytes(30_000)] * 200))
    other.catch_up()
    assert heard == [table_changed(b"t")]


def test_only_leases_are_heard_twice(pair):
    one, other, heard = pair
    one.publish(BLOCK)
    one.post("lease", 1)
    other.catch_up()
    other.repeat_leases(0, 0)
    assert heard == [BLOCK, ["lease", 1], ["lease", 1]]
