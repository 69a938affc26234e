"""One chunk's itemsets of one size, with their counts in each of its groups."""

from dataclasses import dataclass

from .itemsets import Counts, least


@dataclass
class Bucket:
    """Every itemset that reaches the `guaranteed` support in a group is there. Others may be."""

    guaranteed: float
    totals: dict[str, int]  # sessions, by group
    counts: dict[str, Counts]

    @property
    def unguaranteed(self) -> bool:
        """Whether it holds any of those others."""
        return any(
            min(counts.values()) < least(self.guaranteed, self.totals[group])
            for group, counts in self.counts.items()
            if counts
        )

    def shrink(self) -> bool:
        """Drop the unguaranteed itemsets, or else guarantee less. Say whether any were there."""
        if not any(self.counts.values()):
            return False
        while not self.unguaranteed:
            self.guaranteed *= 1.5
        for group, counts in self.counts.items():
            enough = least(self.guaranteed, self.totals[group])
            self.counts[group] = {itemset: n for itemset, n in counts.items() if n >= enough}
        return True
