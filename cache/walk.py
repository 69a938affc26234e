"""Going round one table's entries, a few buckets at a time.

The index may grow or shrink meanwhile, so a lap can miss an entry or meet it twice.
"""

from .entry import REFRESHED, Entry, Index


class Walk:
    def __init__(self) -> None:
        self.laps = 0
        self._at = 0

    def step(self, index: Index, buckets: int) -> list[Entry]:
        """Return the rows in the main space that the next buckets hold."""
        found = []
        stop = min(self._at + buckets, len(index.buckets))
        for at in range(self._at, stop):
            entry = index.buckets[at]
            while entry is not None:
                if type(entry) is Entry and not entry.prefetched:
                    found.append(entry)
                entry = entry.chain
        self._at = stop % len(index.buckets)
        self.laps += not self._at
        return found


def aging(entries: list[Entry], now: float, max_age: float) -> list[Entry]:
    """Return those that are near their age and in use, and those that were refreshed in vain.

    Reads in the first quarter of a row's life are forgotten: a burst says little of what follows.
    """
    found = []
    for entry in entries:
        age = (now - entry.born) / max_age
        if entry.reads == REFRESHED:
            if age >= 1:
                found.append(entry)
        elif 0.125 < age < 0.25:
            entry.reads = 0
        elif 0.75 <= age < 1 and entry.reads:
            found.append(entry)
    return found
