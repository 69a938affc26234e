"""What has been learned, as the proxy holds it.

A model is a flat table of packed entries. Each learner owns some keys and knows how to read their
values. Versions arrive as differences, in small pieces.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

Key = bytes | int
Entries = dict[Key, bytes]
Changes = dict[Key, bytes | None]  # None removes an entry.

# Bytes beside an entry's key and value: two objects, and a slot in each of two tables.
ENTRY_OVERHEAD = 170
_PIECE = 64


def weight(key: Key, value: bytes) -> int:
    return ENTRY_OVERHEAD + len(value) + (len(key) if isinstance(key, bytes) else 0)


def pieces(changes: Changes) -> Iterator[Changes]:
    items = iter(changes.items())
    while piece := dict(islice(items, _PIECE)):
        yield piece


def apply(entries: Entries, changes: Changes) -> None:
    for key, value in changes.items():
        if value is None:
            entries.pop(key, None)
        else:
            entries[key] = value


class Model:
    """Readers use `entries`, which is always one whole version.

    The next version is built in a second table that shares its values with the first, and the two
    are then swapped. No step takes longer than one piece.
    """

    def __init__(self) -> None:
        self.entries: Entries = {}
        self.version = 0
        self.size = 0
        self._next: Entries = {}
        self._staged: deque[Changes] = deque()
        self._behind: deque[Changes] = deque()  # what `_next` still lacks of `entries`
        self._whole = False
        self.last_changes: list[Changes] | None = None  # from the version before, if any

    def restart(self) -> None:
        """The next version comes whole, from a miner that has just started."""
        self._next, self._whole = {}, True
        self._staged.clear()
        self._behind.clear()

    def stage(self, piece: Changes) -> None:
        while self.catch_up():
            pass
        apply(self._next, piece)
        self._staged.append(piece)

    def commit(self, size: int) -> None:
        while self.catch_up():
            pass
        self.entries, self._next = self._next, {} if self._whole else self.entries
        self.last_changes = None if self._whole else list(self._staged)
        self._behind, self._staged, self._whole = self._staged, deque(), False
        self.version += 1
        self.size = size

    def catch_up(self) -> bool:
        """Do one piece of the work left by `commit`, and say whether there is more."""
        if self._behind:
            apply(self._next, self._behind.popleft())
        return bool(self._behind)
