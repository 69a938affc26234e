"""The metrics, as Prometheus reads them. Every label takes a bounded set of values."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from .metrics import BUCKETS, OUTCOMES, Histogram
from .upstream.pool import CLIENT, PREFETCH, UPKEEP

if TYPE_CHECKING:
    from .server import Server

_UPSTREAM_ERRORS = ("unreachable", "lost", "timeout", "pool_timeout", "bad_reply", "http_status")


def _counter(name: str, text: str, value: float) -> Metric:
    return CounterMetricFamily(f"palpatine_{name}", text, value)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"palpatine_{name}", text, value)


def _counters(
    name: str, text: str, label: str, counts: Mapping[str, int], values: Iterable[str]
) -> Metric:
    family = CounterMetricFamily(f"palpatine_{name}", text, labels=[label])
    for value in values:
        family.add_metric([value], counts.get(value, 0))
    return family


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"palpatine_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _histogram(name: str, text: str, by_kind: Mapping[str, Histogram] | Histogram) -> Metric:
    parts = by_kind if isinstance(by_kind, Mapping) else {"": by_kind}
    family = HistogramMetricFamily(
        f"palpatine_{name}", text, labels=[] if "" in parts else ["kind"]
    )
    bounds = [*(str(float(bound)) for bound in BUCKETS), "+Inf"]
    for kind, histogram in parts.items():
        buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
        family.add_metric([kind] if kind else [], buckets, histogram.total)
    return family


class Exposition(Collector):
    def __init__(self, server: "Server") -> None:
        self._server, self._metrics, self._engine = server, server.metrics, server.router.engine

    def collect(self) -> Iterator[Metric]:
        for part in self._clients, self._cache, self._prefetching, self._upstream, self._mining:
            yield from part()
        yield from self._coherence()

    def _clients(self) -> Iterator[Metric]:
        metrics, server = self._metrics, self._server
        reads = CounterMetricFamily("palpatine_reads", "Rows read.", labels=["table", "outcome"])
        for table, counts in metrics.reads.items():
            for outcome, count in zip(OUTCOMES, counts, strict=True):
                reads.add_metric([table.decode(errors="backslashreplace"), outcome], count)
        yield reads
        yield _histogram("call_seconds", "Time to answer a call.", metrics.call_seconds)
        connections = sum(len(listener.connections) for listener in server.listeners)
        yield _gauge("connections", "Clients connected.", connections)
        yield _gauge("scanners", "Scanners open.", len(server.router.scanners.open))
        causes = ("bad_call", "not_thrift", "connections")
        yield _counters("refusals", "Clients refused.", "cause", metrics.refusals, causes)
        fates = ("written", "dropped")
        yield _counters("traced", "Accesses for the trace.", "result", metrics.traced, fates)
        results = ("applied", "rejected")
        yield _counters("config_reloads", "Reloads.", "result", metrics.reloads, results)

    def _cache(self) -> Iterator[Metric]:
        cache, guesses = self._engine.cache, self._engine.cache.guesses
        sizes = {"main": cache.size - guesses.size, "prefetch": guesses.size}
        counts = {"main": cache.count - guesses.count, "prefetch": guesses.count}
        yield _gauges("cache_bytes", "Bytes cached, with overhead.", "space", sizes)
        yield _gauges("cache_entries", "Entries cached.", "space", counts)
        yield _gauge("cache_capacity_bytes", "The cache.size setting.", cache.capacity)
        yield _counters("cache_evictions", "Entries evicted.", "space", cache.evictions, sizes)
        quarantined = self._server.router.writes.quarantined
        yield _gauge("quarantined_rows", "Rows held out after an unsettled write.", quarantined)

    def _prefetching(self) -> Iterator[Metric]:
        for fate in "issued", "used", "wasted":
            yield _counter(
                f"prefetches_{fate}", f"Prefetches {fate}.", self._metrics.prefetches[fate]
            )
        in_flight = self._server.router.fetcher.prefetching
        yield _gauge("prefetch_calls_in_flight", "Prefetch calls under way.", in_flight)
        withheld, reasons = self._engine.governor.withheld, ("unpaid", "budget", "slow", "busy")
        yield _counters("prefetches_withheld", "Guesses not sent.", "reason", withheld, reasons)

    def _upstream(self) -> Iterator[Metric]:
        metrics = self._metrics
        up = {str(g.address): g.problem is None for g in self._server.router.pool.gateways}
        yield _gauges("upstream_up", "Whether a gateway answers.", "gateway", up)
        lanes = (CLIENT, PREFETCH, UPKEEP)
        yield _counters(
            "upstream_calls", "Calls to gateways.", "lane", metrics.upstream_calls, lanes
        )
        errors = metrics.upstream_errors
        yield _counters(
            "upstream_errors", "Calls with no reply.", "cause", errors, _UPSTREAM_ERRORS
        )
        yield _histogram("upstream_seconds", "Time a gateway took.", metrics.upstream_seconds)
        yield _histogram("pool_wait_seconds", "Wait for a gateway connection.", metrics.pool_wait)

    def _mining(self) -> Iterator[Metric]:
        metrics, model = self._metrics, self._engine.model
        yield _histogram("mining_seconds", "Time to mine one version.", metrics.mining_seconds)
        yield _counter("mining_dropped_reads", "Reads not mined.", metrics.mining_dropped)
        backlog = self._server.miner.backlog
        yield _gauge("mining_backlog_reads", "Reads not yet in the model.", backlog)
        yield _counter("miner_restarts", "Restarts of the mining worker.", metrics.miner_restarts)
        yield _gauge("miner_up", "Whether the mining worker runs.", self._server.miner.running)
        yield _gauge("model_version", "Versions of the model taken in.", model.version)
        yield _gauge("model_entries", "Entries in the model.", len(model.entries))
        yield _gauge("model_bytes", "Memory that the model takes.", model.size)

    def _coherence(self) -> Iterator[Metric]:
        metrics, feed = self._metrics, self._server.feed
        results, scopes = ("match", "mismatch", "inconclusive"), ("row", "table", "all")
        yield _counters("audits", "Hits compared with HBase.", "result", metrics.audits, results)
        reported = metrics.invalidations
        yield _counters("invalidations", "Changes reported or purged.", "scope", reported, scopes)
        if feed:
            watch = feed.watch
            servers = {"heard": len(watch.senders), "missing": len(watch.missing)}
            yield _gauge("feed_up", "Whether the feed is whole.", watch.problem is None)
            yield _gauges("feed_servers", "Region servers.", "state", servers)
            yield _counter("feed_breaks", "Times that the feed was lost.", watch.breaks)
            yield _counter("feed_rejected", "Senders or messages refused.", feed.rejected)
