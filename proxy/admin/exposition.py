"""The metrics, as Prometheus reads them. Every label takes a bounded set of values."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain
from time import process_time
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.samples import Sample

from ..core.metrics import BUCKETS, OUTCOMES, Histogram, Metrics
from ..feed.protocol import PEER
from ..upstream.gateways import CLIENT, PREFETCH, UPKEEP

if TYPE_CHECKING:
    from ..process.server import Server
    from ..process.serving import Serving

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


def _reads(name: str, text: str, metrics: Metrics) -> Metric:
    family = CounterMetricFamily(f"palpatine_{name}", text, labels=["table", "outcome"])
    for table, counts in metrics.reads.items():
        for outcome, count in zip(OUTCOMES, counts, strict=True):
            family.add_metric([table.decode(errors="backslashreplace"), outcome], count)
    return family


def merge(scrapes: Iterable[Iterable[Metric]]) -> list[Metric]:
    """Add up several workers' metrics."""
    families: dict[str, Metric] = {}
    totals: dict[str, dict[object, Sample]] = {}
    for family in chain.from_iterable(scrapes):
        families.setdefault(family.name, Metric(family.name, family.documentation, family.type))
        samples = totals.setdefault(family.name, {})
        for sample in family.samples:
            key = sample.name, *sample.labels.items()
            before = samples[key].value if key in samples else 0
            samples[key] = sample._replace(value=before + sample.value)
    for name, family in families.items():
        family.samples = list(totals[name].values())
    return list(families.values())


def serving_metrics(serving: "Serving") -> Iterator[Metric]:
    """Those that each worker counts for itself."""
    router = serving.router
    metrics, cache, predictions = (
        router.engine.metrics,
        router.engine.cache,
        router.engine.cache.prefetched,
    )
    yield _reads("reads", "Rows read.", metrics)
    yield _histogram("call_seconds", "Time to answer a call.", metrics.call_seconds)
    yield _counter(
        "serving_cpu_seconds", "Processor time of the serving processes.", process_time()
    )
    connections = sum(len(listener.connections) for listener in serving.listeners)
    yield _gauge("connections", "Clients connected.", connections)
    yield _gauge("scanners", "Scanners open.", len(router.scanners.open))
    causes = ("bad_call", "not_thrift", "connections", "browser", "foreign_host", "http_off")
    yield _counters("refusals", "Clients refused.", "cause", metrics.refusals, causes)

    sizes = {"main": cache.size - predictions.size, "prefetch": predictions.size}
    counts = {"main": cache.count - predictions.count, "prefetch": predictions.count}
    yield _gauges("cache_bytes", "Bytes cached, with overhead.", "space", sizes)
    yield _gauges("cache_entries", "Entries cached.", "space", counts)
    yield _gauge("cache_capacity_bytes", "The cache.size setting.", cache.capacity)
    yield _counters("cache_evictions", "Entries evicted.", "space", cache.evictions, sizes)
    yield _gauge(
        "quarantined_rows", "Rows held out after an unsettled write.", router.writes.quarantined
    )
    results = ("match", "mismatch", "inconclusive")
    yield _counters("audits", "Hits compared with HBase.", "result", metrics.audits, results)

    for fate in "issued", "used", "wasted":
        yield _counter(f"prefetches_{fate}", f"Prefetches {fate}.", metrics.prefetches[fate])
    yield _gauge(
        "prefetch_calls_in_flight", "Prefetch calls under way.", router.fetcher.prefetching
    )
    withheld, reasons = router.engine.governor.withheld, ("unpaid", "budget", "slow", "busy")
    yield _counters("prefetches_withheld", "Predictions not sent.", "reason", withheld, reasons)

    pools, errors = (CLIENT, PREFETCH, UPKEEP), metrics.upstream_errors
    yield _counters("upstream_calls", "Calls to gateways.", "lane", metrics.upstream_calls, pools)
    yield _counters("upstream_errors", "Calls with no reply.", "cause", errors, _UPSTREAM_ERRORS)
    yield _histogram("upstream_seconds", "Time a gateway took.", metrics.upstream_seconds)
    yield _histogram("pool_wait_seconds", "Wait for a gateway connection.", metrics.pool_wait)


def server_metrics(server: "Server") -> Iterator[Metric]:
    """Those of which there is one, however many workers serve."""
    metrics, model = server.metrics, server.router.engine.model
    up = {str(g.address): g.problem is None for g in server.router.gateways.all}
    yield _gauges("upstream_up", "Whether a gateway answers.", "gateway", up)
    yield _gauge("workers_up", "Serving processes that take connections.", server.serving.up)
    yield _counter("worker_restarts", "Restarts of serving processes.", metrics.worker_restarts)
    yield _counters(
        "config_reloads", "Reloads.", "result", metrics.reloads, ("applied", "rejected")
    )
    fates, scopes = ("written", "dropped"), ("row", "table", "all")
    yield _counters("traced", "Accesses for the trace.", "result", metrics.traced, fates)
    yield _counters(
        "invalidations", "Changes reported or purged.", "scope", metrics.invalidations, scopes
    )

    yield _histogram("mining_seconds", "Time to mine one version.", metrics.mining_seconds)
    yield _counter("mining_dropped_reads", "Reads not mined.", metrics.mining_dropped)
    yield _gauge("mining_backlog_reads", "Reads not yet in the model.", server.miner.backlog)
    yield _counter("miner_restarts", "Restarts of the mining worker.", metrics.miner_restarts)
    yield _gauge("miner_up", "Whether the mining worker runs.", server.miner.running)
    yield _gauge("model_version", "Versions of the model taken in.", model.version)
    yield _gauge("model_entries", "Entries in the model.", len(model.entries))
    yield _gauge("model_bytes", "Memory that the model takes.", model.size)

    if server.observer:
        shadow = server.observer.engine.metrics
        yield _reads(
            "observed_reads", "Rows read, by the outcome that they would have had.", shadow
        )
        issued = shadow.prefetches["issued"]
        yield _counter("observed_prefetches", "Prefetches that would have been sent.", issued)
    if feed := server.feed:
        watch = feed.watch
        peers = sum(name.startswith(PEER) for name in watch.senders)
        missing = sum(not name.startswith(PEER) for name in watch.missing)
        heard = sum(not sender.gone for sender in watch.senders.values()) - peers
        servers = {"heard": heard, "missing": missing}
        yield _gauge("feed_up", "Whether the feed is healthy.", watch.problem is None)
        yield _gauges("feed_servers", "Region servers.", "state", servers)
        yield _gauge("feed_proxies", "Proxies heard on Redis, this one included.", peers)
        yield _counter("feed_breaks", "Times that the feed was lost.", watch.breaks)
        yield _counter("feed_rejected", "Senders or messages refused.", feed.rejected)
