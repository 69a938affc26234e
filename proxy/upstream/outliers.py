"""Ejecting a gateway that fails reads which another serves, as Envoy's outlier detection does.

An error that every gateway gives is the table's, and counts against none. The last gateway that is
up is never ejected.
"""

import logging
from collections import Counter

from palpatine.config.units import format_duration

from .gateway import Gateway

log = logging.getLogger(__name__)

_STRIKES = 3
# Each ejection lasts twice as long as the last, unless the gateway has been sound for the longest.
_SHORTEST, _LONGEST = 10.0, 300.0


class Outliers:
    def __init__(self, gateways: list[Gateway]) -> None:
        self.ejections: Counter[str] = Counter()  # by address
        self._all = gateways
        self._terms: dict[Gateway, tuple[float, float]] = {}  # the last one's end and length

    def blame(self, gateway: Gateway, now: float) -> None:
        """Note that another gateway has served a read that this one failed."""
        gateway.strikes += 1
        if gateway.strikes < _STRIKES or gateway.problem or not self.replaceable(gateway):
            return
        ended, lasted = self._terms.get(gateway, (now, 0.0))
        length = _SHORTEST if now - ended > _LONGEST else min(max(2 * lasted, _SHORTEST), _LONGEST)
        self._terms[gateway], gateway.strikes = (now + length, length), 0
        self.ejections[str(gateway.address)] += 1
        gateway.problem = (
            f"gateway {gateway.address} is ejected for {format_duration(length)}:"
            " it fails reads that another serves"
        )
        log.warning("%s", gateway.problem)
        gateway.recall_reads()

    def ejected(self, gateway: Gateway, now: float) -> bool:
        serving = gateway in self._terms and now < self._terms[gateway][0]
        return serving and self.replaceable(gateway)

    def replaceable(self, gateway: Gateway) -> bool:
        return any(each.problem is None for each in self._all if each is not gateway)
