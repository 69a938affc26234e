"""A bounded dictionary of what has been planned for reads, from which one table can be taken."""

from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")

# A key counts once more for each so many bytes, up to so many times.
_KEY_BYTES, _HEAVIEST = 1024, 64


class Directory(Generic[T]):
    def __init__(self) -> None:
        self.entries: dict[bytes, T] = {}  # to be read directly
        self.tables: dict[bytes, list[bytes]] = {}  # the keys of each, oldest first
        self._order: OrderedDict[bytes, bytes] = OrderedDict()  # each key's table
        self._weight = 0

    def put(self, table: bytes, key: bytes, value: T, room: int) -> None:
        """The oldest keys give way, only as far as is needed."""
        if key not in self.entries:
            self._weight += _weight(key)
            while self._weight > room and self._order:
                self._evict()
            self._order[key] = table
            self.tables.setdefault(table, []).append(key)
        self.entries[key] = value

    def forget(self, table: bytes) -> None:
        for key in self.tables.pop(table, ()):
            del self.entries[key], self._order[key]
            self._weight -= _weight(key)

    def clear(self) -> None:
        self.entries.clear()
        self.tables.clear()
        self._order.clear()
        self._weight = 0

    def _evict(self) -> None:
        key, table = self._order.popitem(last=False)
        del self.entries[key], self.tables[table][0]
        if not self.tables[table]:
            del self.tables[table]
        self._weight -= _weight(key)


def _weight(key: bytes) -> int:
    return min(1 + len(key) // _KEY_BYTES, _HEAVIEST)
