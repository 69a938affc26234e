"""`make chaos`."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from palpatine.config.units import HostPort
from palpatine.proxy.core.metrics import OUTCOMES

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..hbase.idls import load_idls
from ..processes import Proxy, free_address, wait_for
from .comparison import SETTINGS, Comparison
from .fleet import Fleet
from .run import Plan, Run, Verdict


@click.command()
@click.option("--operations", default=1_000_000, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--tokens/--no-tokens", default=True, help="Without fill tokens the run must fail.")
@click.option(
    "--only", type=click.Choice(["compare", "single", "fleet"]), help="Run just this part."
)
def main(only: str | None, **plan: Any) -> None:
    """Check the proxy on real HBase.

    First both services' replies are compared with the gateway's. Then each row's history is checked
    under faults: with one proxy on the direct feed, and with three of two workers each on Redis.
    """
    try:
        with tempfile.TemporaryDirectory() as name:
            folder, redis = Path(name), free_address()
            cluster = Cluster(fetch_jars(Path("build/hbase")), folder)
            coprocessor.load(cluster, free_address(), redis=f"redis://{redis}")
            with running(cluster) as (thrift1, thrift2):
                if only == "compare" or (only is None and plan["tokens"]):
                    _compare(cluster, {1: thrift1.address, 2: thrift2.address}, Plan(**plan))
                if only in (None, "single"):
                    _show("One proxy", Run(cluster, thrift1, folder, Plan(**plan)).perform())
                if only in (None, "fleet"):
                    fleet = Fleet(cluster, thrift1, folder, Plan(**plan, workers=2), redis)
                    _show("A fleet", fleet.perform())
    except LabError as error:
        raise click.ClickException(str(error)) from None


def _compare(cluster: Cluster, gateways: dict[int, HostPort], plan: Plan) -> None:
    idls = load_idls(cluster.jars, cluster.folder)

    def compare(service: int) -> str:
        with Proxy(cluster.folder, gateways[service], *SETTINGS) as proxy:
            wait_for(lambda: proxy.get("/readyz"), "the proxy to be ready")
            comparison = Comparison(idls, service, gateways, proxy.address, plan.seed)
            comparison.run(plan.operations // len(gateways))
            reads = {name: int(proxy.metric("reads_total", outcome=name)) for name in OUTCOMES}
        return f"Thrift{service}: {comparison.operations} operations, no difference\nreads: {reads}"

    with ThreadPoolExecutor() as pool:
        for summary in pool.map(compare, gateways):
            click.echo(summary)


def _show(title: str, verdict: Verdict) -> None:
    click.echo(f"{title}: {verdict.operations} operations, {verdict.failed_calls} failed calls")
    click.echo(f"faults: {dict(verdict.faults)}\nreads: {verdict.reads}")
    if verdict.violations:
        raise click.ClickException(f"{len(verdict.violations)} rows fail: {verdict.violations[:5]}")
    click.echo("Every row passes: no stale read, and no write lost or doubled.")


main()
