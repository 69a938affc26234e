"""What a region server says of a region, and whether a handover has changed what it holds."""

import math
from dataclasses import dataclass, field

from palpatine.cache.ranges import END

from ..core.changes import Record
from .protocol import FeedError
from .watch import Sender

_STRICT, _LISTS_FILES = 1, 2
Files = dict[bytes, tuple[bytes, bytes]]  # by a digest of its name: how its end rows start
Region = tuple[bytes, bytes, bytes]  # a table, and the keys where it starts and ends


@dataclass(eq=False)
class Server:
    sender: Sender
    number: int  # of its lease
    claims: dict[Region, "Claim"] = field(default_factory=dict)
    until: float = -math.inf  # Its edits have been heard of, to within the timeout, until then.
    granted: float = -math.inf  # It makes writes to strict tables wait for this proxy until then.
    strict: int = 0  # its regions that are strict, and that this proxy reads so


@dataclass(eq=False, slots=True)
class Claim:
    """A server's word that it has a region open."""

    server: Server
    region: Region
    schema: bytes  # a digest of the table's description
    strict: bool
    files: Files | None  # all that it held as it opened, or once it has closed, as it closed
    opened: bool = False  # The proxy heard it open, and not just that it was open.
    wanted: bool = False  # It counts in its server's `strict`.

    @classmethod
    def read(cls, server: Server, record: Record) -> "Claim":
        if len(record.items) < 3 or len(record.items) % 3 or not record.items[0]:
            raise FeedError("a note of a region is malformed")
        about, start, end, *rest = record.items
        if start >= (end or END):
            raise FeedError("a region ends before it starts")
        files = {rest[at]: (rest[at + 1], rest[at + 2]) for at in range(0, len(rest), 3)}
        region, strict = (record.table, start, end or END), bool(about[0] & _STRICT)
        return cls(server, region, about[1:], strict, files if about[0] & _LISTS_FILES else None)

    def continues(self, closed: "Claim", start: bytes, end: bytes) -> bool:
        """Whether it opened with just what another closed with, between two keys."""
        ours, theirs = self.files, closed.files
        if ours is None or theirs is None or self.schema != closed.schema:
            return False
        return not any(
            name not in other and first < end and last >= start[: len(last)]
            for one, other in ((ours, theirs), (theirs, ours))
            for name, (first, last) in one.items()
        )
