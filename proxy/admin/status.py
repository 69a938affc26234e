"""The figures on the status page, worked out from the metrics. They name no row."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from time import time
from typing import Any

from prometheus_client.metrics_core import Metric

from ..core.causes import UNCACHED, largest

PERIOD, POINTS = 2.0, 900  # half an hour


class Scrape:
    def __init__(self, families: Iterable[Metric]) -> None:
        self.time = time()
        self._samples = defaultdict(list)
        for family in families:
            for sample in family.samples:
                if not sample.name.endswith("_bucket"):
                    self._samples[sample.name.removeprefix("palpatine_")].append(sample)
        self.observing = "observed_reads_total" in self._samples
        self.reads = "observed_reads_total" if self.observing else "reads_total"

    def __call__(self, name: str, **labels: str) -> float:
        return sum(
            s.value for s in self._samples.get(name, ()) if labels.items() <= s.labels.items()
        )

    def tables(self) -> dict[str, Counter[str]]:
        found: dict[str, Counter[str]] = defaultdict(Counter)
        for sample in self._samples[self.reads]:
            found[sample.labels["table"]][sample.labels["outcome"]] += int(sample.value)
        return {table: counts for table, counts in found.items() if counts.total()}

    def causes(self) -> dict[tuple[str, str], float]:
        """While the proxy observes, every row that it could cache is counted as uncached."""
        return {
            (sample.labels["table"], sample.labels["cause"]): sample.value
            for sample in self._samples["uncached_reads_total"]
            if not (self.observing and sample.labels["cause"] == UNCACHED)
        }


class History:
    def __init__(self) -> None:
        self.points: deque[dict[str, float | None]] = deque(maxlen=POINTS)
        self._last: Scrape | None = None

    def add(self, now: Scrape) -> None:
        last, self._last = self._last, now
        if last is None or last.observing != now.observing or now.time <= last.time:
            return

        def rise(name: str, **labels: str) -> float:
            return now(name, **labels) - last(name, **labels)

        def mean_ms(name: str, *kinds: dict[str, str]) -> float | None:
            count = sum(rise(f"{name}_count", **kind) for kind in kinds)
            return (
                1000 * sum(rise(f"{name}_sum", **kind) for kind in kinds) / count if count else None
            )

        seconds, reads = now.time - last.time, rise(now.reads)
        hits = rise(now.reads, outcome="hit") + rise(now.reads, outcome="prefetch_hit")
        self.points.append(
            {
                "time": now.time,
                "hit_rate": hits / reads if reads else None,
                "prefetch_rate": rise(now.reads, outcome="prefetch_hit") / reads if reads else None,
                "read_ms": mean_ms("call_seconds", {"kind": "hit"}, {"kind": "read"}),
                "hbase_ms": mean_ms("upstream_seconds", {}),
                "client_calls": rise("upstream_calls_total", lane="client") / seconds,
                "prefetch_calls": rise("upstream_calls_total", lane="prefetch") / seconds,
            }
        )


def summary(now: Scrape) -> dict[str, Any]:
    audits = {
        result: now("audits_total", result=result)
        for result in ("match", "mismatch", "inconclusive")
    }
    return {
        "observing": now.observing,
        "cache": {"bytes": now("cache_bytes"), "capacity": now("cache_capacity_bytes")},
        "tables": now.tables(),
        "causes": largest(now.causes()),
        "audits": audits,
    }
