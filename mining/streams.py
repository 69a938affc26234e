"""One connection's reads, as the predictor follows them."""

from typing import Any
from zlib import crc32

from .items import HOST_SHIFT

HOSTS = 4096  # Hosts are told apart by a hash below this.


class Stream:
    def __init__(self, number: int, host: str = "") -> None:
        """The connections of one `host` may share out its threads' reads."""
        self.number = number
        self.host = crc32(host.encode()) % HOSTS
        self.label = self.host << HOST_SHIFT | number  # in the log
        self.reads = 0
        self.item = b""  # the last
        self.last_read = float("-inf")
        self.key = self.pair = 0  # the model's keys for its last one and two reads
        self.contexts: list[Any] | None = None  # a heuristic's own, dropped at each pause
