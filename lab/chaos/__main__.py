"""`make chaos`."""

import contextlib
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click

from palpatine.config.settings import MAX_WORKERS
from palpatine.config.units import HostPort
from palpatine.proxy.core.metrics import OUTCOMES

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..hbase.distributed import Operator
from ..hbase.idls import load_idls
from ..processes import Proxy, free_address, wait_for
from .comparison import SETTINGS, Comparison
from .fleet import Fleet
from .run import Plan, Run, Verdict

_OPERATIONS_PER_SPLIT = 100_000


@click.command()
@click.option("--operations", default=1_000_000, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--tokens/--no-tokens", default=True, help="Without fill tokens the run must fail.")
@click.option(
    "--only", type=click.Choice(["compare", "single", "fleet"]), help="Run just this part."
)
@click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    multiple=True,
    default=[1, 3],
    show_default=True,
    help="The proxy's workers. `compare` and `single` run once for each number given.",
)
def main(only: str | None, workers: tuple[int, ...], **options: Any) -> None:
    """Check the proxy on real HBase.

    First both services' replies are compared with the gateway's. Then each row's history is checked
    under faults: with one proxy on the direct feed, and with three of two workers each on Redis.
    """
    plans = [Plan(**options, workers=count) for count in workers]
    try:
        with tempfile.TemporaryDirectory() as name:
            folder, redis = Path(name), free_address()
            cluster = Cluster(fetch_jars(Path("build/hbase")), folder)
            coprocessor.load(cluster, free_address(), redis=f"redis://{redis}")
            with running(cluster) as (thrift1, thrift2):
                if only == "compare" or (only is None and options["tokens"]):
                    for plan in plans:
                        _compare(cluster, {1: thrift1.address, 2: thrift2.address}, plan)
                if only in (None, "single"):
                    for plan in plans:
                        verdict = Run(cluster, thrift1, folder, plan).perform()
                        _show(f"One proxy, workers={plan.workers}", verdict)
                if only in (None, "fleet"):
                    fleet = Fleet(cluster, thrift1, folder, Plan(**options, workers=2), redis)
                    _show("A fleet", fleet.perform())
    except LabError as error:
        raise click.ClickException(str(error)) from None


def _compare(cluster: Cluster, gateways: dict[int, HostPort], plan: Plan) -> None:
    idls = load_idls(cluster.jars, cluster.folder)

    def compare(service: int, what: str, run: Callable[[Comparison], None], fed: bool) -> str:
        feed = coprocessor.settings(cluster) if fed else []
        settings = *SETTINGS, *feed, f"workers={plan.workers}"
        with Proxy(cluster.folder, gateways[service], *settings) as proxy:
            wait_for(lambda: proxy.get("/readyz"), "the proxy to be ready")
            wait_for(lambda: not fed or proxy.metric("feed_up"), "the feed", 60)
            run(comparison := Comparison(idls, service, gateways, proxy.address, plan.seed))
            reads = {name: int(proxy.metric("reads_total", outcome=name)) for name in OUTCOMES}
        title = f"Thrift{service}, workers={plan.workers}, {what}"
        return f"{title}: {comparison.operations} operations, no difference\nreads: {reads}"

    mix = partial(Comparison.run, operations=plan.operations // len(gateways))
    with ThreadPoolExecutor() as pool:
        for summary in pool.map(lambda service: compare(service, "mix", mix, False), gateways):
            click.echo(summary)
    with contextlib.closing(Operator(cluster)) as operator:
        rounds = 1 + plan.operations // _OPERATIONS_PER_SPLIT
        splits = partial(Comparison.run_splits, operator=operator, rounds=rounds)
        for service in gateways:  # The feed has one address, so they take turns.
            click.echo(compare(service, "splits and merges", splits, True))


def _show(title: str, verdict: Verdict) -> None:
    click.echo(f"{title}: {verdict.operations} operations, {verdict.failed_calls} failed calls")
    click.echo(f"faults: {dict(verdict.faults)}\nreads: {verdict.reads}")
    if verdict.violations:
        raise click.ClickException(f"{len(verdict.violations)} rows fail: {verdict.violations[:5]}")
    click.echo("Every row passes: no stale read, and no write lost or doubled.")


main()
