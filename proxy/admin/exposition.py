"""The metrics of which there is one, however many workers serve."""

import platform
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.metrics_core import Metric

from palpatine.config.installation import VERSION, is_compiled

from ..feed.protocol import PEER
from ..net.clock import clock
from ..process.exposition import counter, counters, gauge, gauges, histogram, reads
from ..process.server import Server


def _build_info() -> Metric:
    labels = ["version", "python", "compiled"]
    family = GaugeMetricFamily("palpatine_build_info", "The release that runs.", labels=labels)
    family.add_metric([VERSION, platform.python_version(), str(is_compiled()).lower()], 1)
    return family


def server_metrics(server: Server) -> Iterator[Metric]:
    yield _build_info()
    metrics, model = server.metrics, server.router.engine.model
    up = {str(g.address): g.problem is None for g in server.router.gateways.all}
    yield gauges("upstream_up", "Whether a gateway answers.", "gateway", up)
    yield gauge("workers_up", "Serving processes that take connections.", server.serving.up)
    yield counter("worker_restarts", "Restarts of serving processes.", metrics.worker_restarts)
    yield counters("config_reloads", "Reloads.", "result", metrics.reloads, ("applied", "rejected"))
    fates, scopes = ("written", "dropped"), ("row", "range", "table", "all")
    yield counters("traced", "Accesses for the trace.", "result", metrics.traced, fates)
    yield counters(
        "invalidations", "Changes reported or purged.", "scope", metrics.invalidations, scopes
    )

    yield histogram("mining_seconds", "Time to mine one version.", metrics.mining_seconds)
    yield counter("mining_dropped_reads", "Reads not mined.", metrics.mining_dropped)
    yield gauge("mining_backlog_reads", "Reads not yet in the model.", server.miner.backlog)
    yield gauge("miner_behind", "Whether it learns from only a sample.", server.miner.behind)
    yield counter("miner_cpu_seconds", "Processor time of the miner.", server.miner.cpu_seconds)
    yield counter("miner_restarts", "Restarts of the mining worker.", metrics.miner_restarts)
    yield gauge("miner_up", "Whether the mining worker runs.", server.miner.running)
    yield gauge("model_version", "Versions of the model taken in.", model.version)
    yield gauge("model_entries", "Entries in the model.", len(model.entries))
    yield gauge("model_bytes", "Memory that the model takes.", model.size)

    if server.observer:
        shadow = server.observer.engine.metrics
        yield reads("observed_reads", "Rows read, by the outcome that they would have had.", shadow)
        issued = shadow.prefetches["issued"]
        yield counter("observed_prefetches", "Prefetches that would have been sent.", issued)
    if feed := server.feed:
        watch = feed.watch
        peers = sum(name.startswith(PEER) for name in watch.senders)
        missing = sum(not name.startswith(PEER) for name in watch.missing)
        heard = sum(not sender.gone for sender in watch.senders.values()) - peers
        servers = {"heard": heard, "missing": missing}
        yield gauge("feed_up", "Whether the feed is healthy.", watch.problem is None)
        yield gauges("feed_servers", "Region servers.", "state", servers)
        yield gauges("feed_regions", "Regions.", "state", feed.regions.counts(clock()))
        results, openings = ("kept", "dropped"), feed.regions.openings
        yield counters("feed_region_openings", "Regions opened.", "rows", openings, results)
        yield gauge("feed_proxies", "Proxies heard on Redis, this one included.", peers)
        yield counter("feed_breaks", "Times that the feed was lost.", watch.breaks)
        yield counter("feed_rejected", "Senders or messages refused.", feed.rejected)
