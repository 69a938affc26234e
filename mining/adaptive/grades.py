"""How a context's entry in the model is found and what it says.

An entry is a MessagePack list of `[grade, row, prefix]`, most urgent first. The prefix is nil where
it is that of the context's last read. A grade says how long the context is, how often it was seen,
how often and how soon the row followed, and whether it did so last time. The governor measures each
grade, which turns it into a calibrated probability.

An entry's key is the CRC-32 of the last item. For two or three items, that CRC starts from the key
of the one or two before, xor 1 or 2. The entry for what follows an item on any of a host's
connections has the item's key xor `ACROSS`.
"""

from itertools import product
from typing import NamedTuple

import msgpack

from ..items import has_prefix

ACROSS = 0x5BD1E995
BUSIEST = b"S"  # The key of a list of much-read items. Contexts are hashes, so it names some.


class Grade(NamedTuple):
    order: int
    seen: int  # the middle of a band, as are the next two
    share: float
    level: int
    lately: bool

    @property
    def chance(self) -> float:
        return self.share * self.seen / (self.seen + 1)


# Saved models hold places in this list.
GRADES = [
    Grade(*each)
    for each in product(
        (1, 2, 3), (1, 2, 4, 10), (0.16, 0.3, 0.5, 0.7, 0.95), (1, 2, 5), (False, True)
    )
]


def is_sound(entry: bytes) -> bool:
    """The proxy walks an entry without checks. One of another form raises instead."""
    return all(
        type(grade) is int
        and 0 <= grade < len(GRADES)
        and isinstance(row, bytes)
        and (prefix is None or has_prefix(prefix))
        for grade, row, prefix in msgpack.unpackb(entry)
    )
