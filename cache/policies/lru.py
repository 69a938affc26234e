"""Evict the entry that has gone longest unread."""

from ..entry import Entry, Queue
from .base import Policy


class Lru(Policy):
    def __init__(self) -> None:
        self._queue = Queue()

    def admit(self, entry: Entry) -> None:
        self._queue.push(entry)

    def touch(self, entry: Entry) -> None:
        self._queue.refresh(entry)

    def victim(self, capacity: int) -> Entry:
        return self._queue.oldest()
