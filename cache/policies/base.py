"""What the cache asks of an eviction policy."""

from ..entry import Entry


class Policy:
    """Orders the main space. Each method takes constant time, amortised."""

    def admit(self, entry: Entry) -> None:
        """Take in an entry that a client has just read for the first time."""
        raise NotImplementedError

    def touch(self, entry: Entry) -> None:
        """Note a hit. This runs on the hit path."""
        raise NotImplementedError

    def victim(self, capacity: int) -> Entry:
        """Choose the next entry to evict. The cache then calls `remove` with it."""
        raise NotImplementedError

    def remove(self, entry: Entry) -> None:
        entry.queue.remove(entry)
