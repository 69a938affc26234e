"""How stale an entry may be and still answer, under each mode."""

import math
from collections.abc import Callable
from functools import lru_cache

from palpatine.config.modes import Mode

from .entry import Entry


class Lease:
    """While it lasts, every change to a row that was fetched since it began has been heard of."""

    def __init__(self) -> None:
        self.since, self.until = -math.inf, math.inf
        self.granted = -math.inf  # Until then, writes to strict tables wait for this proxy.
        self.changed: Callable[[], None] = lambda: None

    def revoke(self) -> None:
        self.since, self.until = math.inf, -math.inf
        self.changed()

    def renew(self, now: float, until: float) -> None:
        if now >= self.until:
            self.since = now
        self.until = until
        self.changed()


class Rule:
    def __init__(
        self,
        max_age: float,
        needs_feed: bool,
        max_behind: float = 0,
        max_stale: float = 1,
        strict: bool = False,
    ) -> None:
        """`max_behind` counts changes, and `max_stale` is a share of the table's rows."""
        self.max_age, self.needs_feed, self.strict = max_age, needs_feed, strict
        self.max_behind, self.max_stale = max_behind, max_stale

    def tolerates(self, entry: Entry) -> bool:
        """Whether an entry that is behind may still answer."""
        if entry.behind > self.max_behind:
            return False
        census = entry.index.census
        return self.max_stale >= 1 or (census is not None and census.within(self.max_stale))


@lru_cache(maxsize=256)
def rule_for(mode: Mode, max_age: float) -> Rule:
    """`max_age` backs up the modes that rely on being told."""
    return {
        "strict": Rule(max_age, True, strict=True),
        "immediate": Rule(max_age, True),
        "temporal": Rule(mode.bound, False, math.inf),
        "delta": Rule(max_age, True, mode.bound),
        "diff": Rule(max_age, True, math.inf, mode.bound),
        "polled": Rule(0, True),
        "one-time": Rule(math.inf, False, math.inf),
    }[mode.name]
