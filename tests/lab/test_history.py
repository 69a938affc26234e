import pytest

from palpatine.lab.chaos.history import NEVER, UNKNOWN, Operation, violations

SECOND = 10**9
HISTORIES = {
    "fine": [("w", 0, 5, 7), ("r", 1, 2, 0), ("r", 3, 4, 7)],
    "late": [("i", 0, NEVER, UNKNOWN), ("r", 5, 6, 0), ("r", 7, 8, 1)],
    "tolerated": [("w", 0, 1, 7), ("r", 2, 3, 0)],
    "stale": [("w", 0, 1, 7), ("r", 2, 3, 0)],
    "lost": [("i", 0, 1, 1), ("i", 2, 3, 2), ("r", 4, 5, 1)],
    "doubled": [("i", 0, NEVER, UNKNOWN), ("r", 4, 5, 2)],
}


@pytest.mark.needs("go")
def test_the_checker_tells_good_histories_from_bad():
    history = [
        Operation(row, kind, start * SECOND, min(end * SECOND, NEVER), value)
        for row, operations in HISTORIES.items()
        for kind, start, end, value in operations
    ]
    found = violations(history, lambda row: 2 * (row == "tolerated"))
    assert found == ["doubled Illegal", "lost Illegal", "stale Illegal"]
