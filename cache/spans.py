"""Who vouches for each key of a table, and since when.

A span is a range of keys under one lease: that of the region server which holds them, or where none
is known to, that of the whole cluster. Moving a span's times forward drops all that it holds at no
cost, and eviction frees the memory.
"""

import math
from typing import Any

from . import order
from .coherence import Lease, Rule
from .entry import Entry
from .ranges import END

CLOSED = math.inf  # the floor of a span whose region is not open anywhere


class Span:
    def __init__(
        self, start: bytes, end: bytes, lease: Lease, since: float, floor: float, strict: bool
    ) -> None:
        self.start, self.end, self.lease = start, end, lease
        self.since = since  # Changes before then may not have been heard of.
        self.floor = floor  # What was fetched before then answers in no mode.
        self.strict = strict  # Its server makes writes wait for this proxy.

    def vouches(self, rule: Rule, born: float, now: float) -> bool:
        """Whether a row that was fetched at `born` may still answer."""
        lease = self.lease
        if born < self.floor:
            return False
        return not rule.needs_feed or (
            now < lease.until
            and born >= lease.since
            and born >= self.since
            and (not rule.strict or (self.strict and now < lease.granted))
        )

    def cut(self, start: bytes, end: bytes) -> "Span":
        return Span(start, end, self.lease, self.since, self.floor, self.strict)


class Spans:
    """They are in order, and cover every key."""

    def __init__(self, cluster: Lease) -> None:
        self._cluster = cluster
        self.version = 0
        self.clear()

    def clear(self) -> None:
        self.all = [Span(b"", END, self._cluster, -math.inf, -math.inf, False)]
        self.closed: list[Span] = []
        self.version += 1

    @property
    def blank(self) -> bool:
        """Whether only the cluster's lease counts."""
        return len(self.all) == 1 and self.all[0].lease is self._cluster

    def at(self, row: bytes) -> Span:
        return self.all[self._place(row)]

    def vouch_for(self, entry: Entry, rule: Rule, now: float) -> bool:
        if type(entry) is Entry:
            return self.at(entry.row).vouches(rule, entry.born, now)
        chunk: Any = entry
        return self.vouch(chunk.start, chunk.end, rule, entry.born, now)

    def vouch(self, start: bytes, end: bytes, rule: Rule, born: float, now: float) -> bool:
        """Whether every span between two keys does."""
        at = self._place(start)
        while True:
            span = self.all[at]
            if not span.vouches(rule, born, now):
                return False
            at += 1
            if at == len(self.all) or not order.before(span.end, end):
                return True

    def shut(self, rule: Rule, now: float) -> bool:
        """Whether none would vouch for a row that was fetched now."""
        for span in self.all:  # noqa: SIM110
            if span.vouches(rule, now, now):
                return False
        return True

    def closes(self, start: bytes, end: bytes) -> bool:
        """Whether a closed span lies between two keys."""
        for span in self.closed:
            if order.before(span.start, end) and order.before(start, span.end):
                return True
        return False

    def assign(self, span: Span) -> None:
        first, last = self._place(span.start), self._place(span.end)
        left, right = self.all[first], self.all[last]
        parts = [left.cut(left.start, span.start), span, right.cut(span.end, right.end)]
        parts = [part for part in parts if part.start < part.end]
        gone = set(self.all[first : last + 1])
        self.all[first : last + 1] = parts
        self.closed = [each for each in self.closed if each not in gone]
        self.closed += [part for part in parts if part.floor == CLOSED]
        self.version += 1

    def _place(self, row: bytes) -> int:
        low, high = 0, len(self.all)
        while high - low > 1:
            middle = (low + high) >> 1
            span = self.all[middle]
            if order.before(row, span.start):
                high = middle
            else:
                low = middle
        return low
