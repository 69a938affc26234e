"""Noticing that plain hits come so fast that predicting from each holds clients up.

It compares times, and so means the same on a machine of any speed. Nothing here reads a clock.
"""

import math

# A hurry begins when a spell of this many hits takes this share of the proxy's time.
_SPELL, _SHARE = 48, 0.4
# It lasts this many times as long as the spell did.
_RESPITE = 20
# A hit that took longer was interrupted, which says nothing of its cost.
_LONGEST = 0.001


class Pace:
    __slots__ = ("_count", "_since", "_spent", "hurried_until")

    def __init__(self) -> None:
        self.hurried_until = -math.inf
        self._count, self._since, self._spent = 0, 0.0, 0.0

    def note(self, start: float, end: float) -> None:
        """Take the times of a plain hit that was observed."""
        if not self._count:
            self._since, self._spent = start, 0.0
        self._spent += min(end - start, _LONGEST)
        self._count = (self._count + 1) % _SPELL
        if not self._count and self._spent > _SHARE * (end - self._since):
            self.hurried_until = end + _RESPITE * (end - self._since)
