"""How stale an entry may be and still answer, under each mode."""

import math
from collections.abc import Callable
from typing import NamedTuple

from palpatine.config.modes import Mode

from .entry import Entry


class Lease:
    """While it lasts, every change to a row that was fetched since it began has been heard of."""

    __slots__ = ("changed", "since", "until")

    def __init__(self) -> None:
        self.since, self.until = -math.inf, math.inf
        self.changed: Callable[[], None] = lambda: None

    def revoke(self) -> None:
        self.since, self.until = math.inf, -math.inf
        self.changed()

    def renew(self, now: float, until: float) -> None:
        if now >= self.until:
            self.since = now
        self.until = until
        self.changed()


class Rule(NamedTuple):
    max_age: float
    needs_feed: bool
    max_behind: float = 0  # changes
    max_stale: float = 1  # as a share of the table's entries

    def tolerates(self, entry: Entry) -> bool:
        """Whether an entry that is behind may still answer."""
        table = entry.table
        return entry.behind <= self.max_behind and table.stale <= self.max_stale * table.count


def rule_for(mode: Mode, max_age: float) -> Rule:
    """`max_age` backs up the modes that rely on being told."""
    return {
        "immediate": Rule(max_age, True),
        "temporal": Rule(mode.bound, False, math.inf),
        "delta": Rule(max_age, True, mode.bound),
        "diff": Rule(max_age, True, math.inf, mode.bound),
        "polled": Rule(0, True),
        "one-time": Rule(math.inf, False, math.inf),
    }[mode.name]
