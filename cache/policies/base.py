"""What the cache asks of an eviction policy."""

from abc import ABC, abstractmethod

from ..entry import Entry


class Policy(ABC):
    """Orders the main space. Each method takes constant time, amortised."""

    @abstractmethod
    def admit(self, entry: Entry) -> None:
        """Take in an entry that a client has just read for the first time."""

    @abstractmethod
    def touch(self, entry: Entry) -> None:
        """Note a hit. This runs on the hit path."""

    @abstractmethod
    def victim(self, capacity: int) -> Entry:
        """Choose the next entry to evict. The cache then calls `remove` with it."""

    def remove(self, entry: Entry) -> None:
        entry.queue.remove(entry)
