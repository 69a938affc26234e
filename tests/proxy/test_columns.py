import random

import pytest

from palpatine.proxy.core.account import SizeEstimate
from palpatine.proxy.core.widening import MAX_COLUMNS, Widening
from tests.support import connect, outcomes

CELLS = {b"f:%c" % letter: b"%c" % letter for letter in b"abcd"}


@pytest.fixture
def table(gateway, serve):
    with connect(gateway).table("t").batch() as batch:
        for number in range(400):
            batch.put(b"w%d" % number, CELLS)
    table = connect(proxy := serve(gateway, "mining.interval=0")).table("t")
    table.proxy = proxy
    return table


def test_a_whole_row_answers_reads_of_its_columns_until_it_is_written(table):
    assert table.row(b"w1") == CELLS
    assert table.row(b"w1", [b"f:b", b"f:x"]) == {b"f:b": b"b"}
    assert table.rows([b"w1"], [b"f"]) == [(b"w1", CELLS)]
    assert table.cells(b"w1", b"f:c", versions=1) == [b"c"]
    assert outcomes(table.proxy) == {"miss": 1, "hit": 3}
    table.put(b"w1", {b"f:b": b"new"})
    assert table.row(b"w1", [b"f:b"]) == {b"f:b": b"new"}


def test_a_family_that_the_table_lacks_is_still_an_error(table):
    table.row(b"w1")
    with pytest.raises(Exception, match="NoSuchColumnFamily"):
        table.row(b"w1", [b"nope:a"])


def test_rows_that_are_read_again_with_other_columns_are_fetched_wide(table):
    dice = random.Random(1)
    for number in range(400):
        for column in dice.sample(sorted(CELLS), 3):
            assert table.row(b"w%d" % number, [column]) == {column: CELLS[column]}
    assert outcomes(table.proxy)["miss"] < 450


def varied(columns):
    widening = Widening()
    widening.answered([(b"f", b"%d" % number) for number in range(columns)], SizeEstimate())
    for turn in range(100):
        widening.read(b"row", str(turn % 2))
    return widening.view


def test_widening_stops_at_many_columns():
    assert varied(2) == "f:0 f:1"
    assert varied(MAX_COLUMNS + 1) is None
