"""Keeping a cache's spans and their leases as `regions.py` decides, in each serving process."""

from collections.abc import Callable, Sequence
from typing import Any

from palpatine.cache.coherence import Lease
from palpatine.cache.spans import Span
from palpatine.cache.store import Cache

# Each region server's lease has a number above these.
NOBODY, CLUSTER = -1, 0
SPAN, TERMS = "span", "terms"  # what a supervisor tells its workers
Terms = tuple[int, float, float, float]  # a lease's number, since, until and granted


class Coverage:
    def __init__(self, cache: Cache) -> None:
        self.on_change: Callable[..., None] = lambda *notice: None
        self._cache, self._nobody = cache, _revoked()
        self._leases: dict[int, Lease] = {}

    def assign(
        self,
        table: bytes,
        start: bytes,
        end: bytes,
        number: int,
        since: float,
        floor: float,
        strict: bool,
    ) -> None:
        self.on_change(SPAN, table, start, end, number, since, floor, strict)
        self._cache.assign(table, Span(start, end, self._lease(number), since, floor, strict))

    def renew(self, terms: Sequence[Terms]) -> None:
        """Every lease that is left out ends."""
        if terms or self._leases:
            self.on_change(TERMS, terms)
        for number in self._leases.keys() - {each[0] for each in terms}:
            self._leases.pop(number).revoke()
        for number, since, until, granted in terms:
            lease = self._lease(number)
            lease.since, lease.until, lease.granted = since, until, granted

    def apply(self, kind: str, *fields: Any) -> None:
        (self.assign if kind == SPAN else self.renew)(*fields)

    def notices(self) -> list[tuple[Any, ...]]:
        """What would bring a process that knows nothing up to date."""
        numbers = {lease: number for number, lease in self._leases.items()}
        terms = [(n, lease.since, lease.until, lease.granted) for lease, n in numbers.items()]
        numbers[self._cache.lease] = CLUSTER
        spans: list[tuple[Any, ...]] = [
            (SPAN, table, s.start, s.end, numbers.get(s.lease, NOBODY), s.since, s.floor, s.strict)
            for table, each in self._cache.spans.items()
            for s in each.all
        ]
        return [*spans, (TERMS, terms)]

    def clear(self) -> None:
        self.renew([])
        self._cache.clear_spans()

    def _lease(self, number: int) -> Lease:
        if number <= CLUSTER:
            return self._cache.lease if number == CLUSTER else self._nobody
        if number not in self._leases:
            self._leases[number] = _revoked()
        return self._leases[number]


def _revoked() -> Lease:
    lease = Lease()
    lease.revoke()
    return lease
