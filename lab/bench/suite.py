"""The benchmarks by name, and where they get their HBase."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.progress import Progress

from palpatine.config.units import HostPort

from ..hbase.cluster import Cluster, fetch_jars, running
from . import derived, feed, fleet, hits, latency, mining, rules, soak, traces, workloads
from .rig import Rig, Row

Benchmark = Callable[[Rig], Iterator[Row]]
DEFAULT: dict[str, Benchmark] = {
    "hits": hits.run,
    "overhead": workloads.run_overhead,
    "seqb": workloads.run_seqb,
    "tpcc": workloads.run_tpcc,
    "drift": workloads.run_drift,
}
BENCHMARKS = DEFAULT | {
    "misses": latency.misses,
    "derived": derived.run,
    "variations": workloads.run_variations,
    "sweeps": workloads.run_sweeps,
    "swap": latency.swap,
    "mining": mining.run,
    "rules": rules.run,
    "traces": traces.heuristics,
    "policies": traces.policies,
    "sizes": traces.sizes,
    "memory": soak.memory,
    "idle": soak.idle,
    "large": soak.large,
    "feed": feed.run,
    "workers": fleet.workers,
    "fleet": fleet.run,
}


@contextlib.contextmanager
def open_rig(upstream: HostPort | None, cache: Path, progress: Progress) -> Iterator[Rig]:
    """With no `upstream`, start a real HBase, keeping its jars in `cache`."""
    with contextlib.ExitStack() as stack:
        folder, cluster = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        if upstream is None:
            task = progress.add_task("starting HBase", total=None)
            cluster = Cluster(fetch_jars(cache), folder)
            upstream = stack.enter_context(running(cluster))[0].address
            progress.remove_task(task)
        rig = stack.enter_context(contextlib.closing(Rig(upstream, folder, progress)))
        rig.cluster = cluster
        yield rig
