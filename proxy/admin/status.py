"""The figures on the status page, worked out from the metrics. They name no row."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from time import time
from typing import Any

from prometheus_client.metrics_core import Metric

from palpatine.config.installation import TO_COMPILE, UNCOMPILED

from ..core.causes import UNCACHED, Cause, largest

PERIOD, POINTS = 2.0, 900  # half an hour
_RECENT = 150  # points, which is five minutes
# Each counter of failures, by the words that the page puts before its cause.
_ERRORS = {
    "Calls to a gateway that failed": ("upstream_errors_total", {}),
    "Ejections of a gateway": ("upstream_ejections_total", {}),
    "Clients refused": ("refusals_total", {}),
    "Feed messages refused": ("feed_rejected_total", {}),
    "Edits of the settings that were rejected": ("config_reloads_total", {"result": "rejected"}),
    "Restarts of a worker": ("worker_restarts_total", {}),
    "Restarts of the miner": ("miner_restarts_total", {}),
}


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

    def errors(self) -> Counter[str]:
        found: Counter[str] = Counter()
        for words, (name, labels) in _ERRORS.items():
            for sample in self._samples[name]:
                if sample.value and labels.items() <= sample.labels.items():
                    cause = sample.labels.get("cause", "").replace("_", " ")
                    found[f"{words} ({cause})" if cause else words] += int(sample.value)
        return found

    def tables(self) -> dict[str, Counter[str]]:
        found: dict[str, Counter[str]] = defaultdict(Counter)
        for sample in self._samples[self.reads]:
            found[sample.labels["table"]][sample.labels["outcome"]] += int(sample.value)
        return {table: counts for table, counts in found.items() if counts.total()}

    def stalled(self) -> list[str]:
        return sorted(sample.labels["table"] for sample in self._samples["stalled_calls"])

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
        self.errors: deque[Counter[str]] = deque([Counter()], maxlen=_RECENT)
        self._last: Scrape | None = None

    def add(self, now: Scrape) -> None:
        self.errors.append(now.errors())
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


def _saved(now: Scrape) -> dict[str, float]:
    """A call that neither went to HBase nor waited for one counts as an average call to HBase."""
    received, sent = now("call_seconds_count"), now("upstream_calls_total")
    waited = now("upstream_calls_total", lane="client") + now("reads_total", outcome="joined")
    answered = max(received - waited, now("call_seconds_count", kind="hit"))
    usual = now("upstream_seconds_sum") / max(now("upstream_seconds_count"), 1)
    seconds = max(answered * usual - now("call_seconds_sum", kind="hit"), 0)
    return {"received": received, "sent": sent, "calls": received - sent, "seconds": seconds}


def _warnings(now: Scrape) -> Iterator[Cause]:
    for table in now.stalled():
        yield Cause(
            f"Table {table} is stalled: HBase is keeping its calls waiting.",
            "Look for a region of it that is in transition, or on a server that is down or"
            " overloaded. Other tables do not wait for it.",
        )
    if now("audits_total", result="mismatch"):
        yield Cause(
            "A cached row differed from HBase.",
            "Something writes behind the proxy unreported. The log names the table. Load the"
            " coprocessor, or lower that table's max_age.",
        )
    if now("build_info", compiled="false"):
        yield Cause(f"{UNCOMPILED}.", f"To mend that, {TO_COMPILE}.")
    if now("miner_behind"):
        yield Cause(
            "The miner has time for only a sample of the reads.",
            "If new patterns are learned too slowly, raise mining.cpu.",
        )


def summary(now: Scrape, history: History) -> dict[str, Any]:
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
        "errors": [
            {"what": what, "count": count, "recent": max(count - history.errors[0][what], 0)}
            for what, count in now.errors().most_common()
        ],
        "saved": _saved(now),
        "warnings": [each._asdict() for each in _warnings(now)],
    }
