"""The metrics, as Prometheus reads them. Every label takes a bounded set of values."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain
from time import process_time

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.samples import Sample

from palpatine.config.names import escape

from ..calls.router import Router
from ..core.account import KINDS, UNITS
from ..core.metrics import BUCKETS, OUTCOMES, Histogram, Metrics

_UPSTREAM_ERRORS = (
    "unreachable",
    "authentication",
    "lost",
    "timeout",
    "pool_timeout",
    "dropped",
    "bad_reply",
    "http_status",
    "memory",
)


def counter(name: str, text: str, value: float) -> Metric:
    return CounterMetricFamily(f"palpatine_{name}", text, value)


def gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"palpatine_{name}", text, value)


def counters(
    name: str, text: str, label: str, counts: Mapping[str, int], values: Iterable[str]
) -> Metric:
    family = CounterMetricFamily(f"palpatine_{name}", text, labels=[label])
    for value in values:
        family.add_metric([value], counts.get(value, 0))
    return family


def gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"palpatine_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def histogram(name: str, text: str, by_kind: Mapping[str, Histogram] | Histogram) -> Metric:
    parts = by_kind if isinstance(by_kind, Mapping) else {"": by_kind}
    family = HistogramMetricFamily(
        f"palpatine_{name}", text, labels=[] if "" in parts else ["kind"]
    )
    bounds = [*(str(float(bound)) for bound in BUCKETS), "+Inf"]
    for kind, each in parts.items():
        buckets = list(zip(bounds, accumulate(each.counts), strict=True))
        family.add_metric([kind] if kind else [], buckets, each.total)
    return family


def reads(name: str, text: str, metrics: Metrics) -> Metric:
    family = CounterMetricFamily(f"palpatine_{name}", text, labels=["table", "outcome"])
    for table, counts in metrics.reads.items():
        for outcome, count in zip(OUTCOMES, counts, strict=True):
            family.add_metric([table.decode(errors="backslashreplace"), outcome], count)
    return family


def refusals(metrics: Metrics) -> Metric:
    causes = (
        "bad_call",
        "not_thrift",
        "connections",
        "files",
        "memory",
        "deadline",
        "browser",
        "foreign_host",
        "http_off",
        "authentication",
        "tls",
    )
    return counters("refusals", "Clients refused.", "cause", metrics.refusals, causes)


def _causes(metrics: Metrics) -> Metric:
    text = "Rows that missed or bypassed the cache."
    family = CounterMetricFamily("palpatine_uncached_reads", text, labels=["table", "cause"])
    for table, counts in metrics.causes.items():
        for cause in filter(counts.get, counts):
            family.add_metric([table.decode(errors="backslashreplace"), cause], counts[cause])
    return family


def _speculation(metrics: Metrics) -> Iterator[Metric]:
    for place, unit in enumerate(UNITS):
        text = f"The {unit} that were fetched unasked."
        family = CounterMetricFamily(
            f"palpatine_speculation_{unit}", text, labels=["table", "kind"]
        )
        for table, counts in metrics.speculation.items():
            for kind, count in zip(KINDS, counts[place :: len(UNITS)], strict=True):
                if count:
                    family.add_metric([table.decode(errors="backslashreplace"), kind], count)
        yield family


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


def serving_metrics(router: Router, connections: int) -> Iterator[Metric]:
    """Those that each worker counts for itself."""
    metrics, cache, predictions = (
        router.engine.metrics,
        router.engine.cache,
        router.engine.cache.prefetched,
    )
    yield reads("reads", "Rows read.", metrics)
    yield histogram("call_seconds", "Time to answer a call.", metrics.call_seconds)
    yield counter("serving_cpu_seconds", "Processor time of the serving processes.", process_time())
    yield gauge("connections", "Clients connected.", connections)
    yield gauge(
        "buffer_bytes", "Calls being received and replies not yet taken.", router.budget.held
    )
    yield _causes(metrics)
    yield gauge("scanners", "Scanners open.", len(router.scanners.open))
    yield refusals(metrics)

    sizes = {"main": cache.size - predictions.size, "prefetch": predictions.size}
    counts = {"main": cache.count - predictions.count, "prefetch": predictions.count}
    yield gauges("cache_bytes", "Bytes cached, with overhead.", "space", sizes)
    yield gauges("cache_entries", "Entries cached.", "space", counts)
    yield gauge("cache_capacity_bytes", "The cache.size setting.", cache.capacity)
    evictions = {"main": cache.evicted, "prefetch": cache.evicted_prefetches}
    yield counters("cache_evictions", "Entries evicted.", "space", evictions, sizes)
    yield gauge(
        "quarantined_rows", "Rows held out after an unsettled write.", len(router.quarantine.rows)
    )
    results = ("match", "mismatch", "inconclusive")
    yield counters("audits", "Hits compared with HBase.", "result", metrics.audits, results)

    ends = {
        "issued": 0,
        "used": cache.used + cache.used_refreshes,
        "wasted": cache.wasted + cache.wasted_refreshes,
    }
    fates = {fate: metrics.prefetches[fate] + count for fate, count in ends.items()}
    for fate, count in fates.items():
        yield counter(f"prefetches_{fate}", f"Prefetches {fate}.", count)
    yield from _speculation(metrics)
    yield counter("warmed_rows", "Rows fetched from the saved list of keys.", metrics.warmed)
    yield gauge("prefetch_calls_in_flight", "Prefetch calls under way.", router.fetcher.prefetching)
    withheld, reasons = (
        router.engine.governor.withheld,
        ("unpaid", "budget", "slow", "busy", "large"),
    )
    yield counters("prefetches_withheld", "Predictions not sent.", "reason", withheld, reasons)

    errors = metrics.upstream_errors
    calls = {name: pool.calls for name, pool in router.gateways.pools.items()}
    yield counters("upstream_calls", "Calls to gateways.", "lane", calls, calls)
    yield counters("upstream_errors", "Calls with no reply.", "cause", errors, _UPSTREAM_ERRORS)
    yield histogram("upstream_seconds", "Time a gateway took.", metrics.upstream_seconds)
    yield histogram("pool_wait_seconds", "Wait for a gateway connection.", metrics.pool_wait)
    gateways = router.gateways
    yield counter("merged_reads", "Misses that shared a call with others.", gateways.merged)
    stalled = {escape(table): calls for table, calls in gateways.stalls.calls.items()}
    yield gauges("stalled_calls", "Calls that a stalled table keeps waiting.", "table", stalled)
    ejections, addresses = (
        gateways.health.outliers.ejections,
        [str(g.address) for g in gateways.all],
    )
    yield counters("upstream_ejections", "Ejections of a gateway.", "gateway", ejections, addresses)
