"""`make chaos`."""

import tempfile
from pathlib import Path
from typing import Any

import click

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..processes import free_address
from .fleet import Fleet
from .run import Plan, Run, Verdict


@click.command()
@click.option("--operations", default=1_000_000, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--tokens/--no-tokens", default=True, help="Without fill tokens the run must fail.")
@click.option("--only", type=click.Choice(["single", "fleet"]), help="Run just one of the two.")
def main(only: str | None, **plan: Any) -> None:
    """Check per-row linearizability on real HBase, under faults.

    First one proxy runs on the direct feed, and then three of two workers each on Redis.
    """
    try:
        with tempfile.TemporaryDirectory() as name:
            folder, redis = Path(name), free_address()
            cluster = Cluster(fetch_jars(Path("build/hbase")), folder)
            coprocessor.load(cluster, free_address(), redis=f"redis://{redis}")
            with running(cluster) as (thrift1, _):
                if only != "fleet":
                    _show("One proxy", Run(cluster, thrift1, folder, Plan(**plan)).perform())
                if only != "single":
                    fleet = Fleet(cluster, thrift1, folder, Plan(**plan, workers=2), redis)
                    _show("A fleet", fleet.perform())
    except LabError as error:
        raise click.ClickException(str(error)) from None


def _show(title: str, verdict: Verdict) -> None:
    click.echo(f"{title}: {verdict.operations} operations, {verdict.failed_calls} failed calls")
    click.echo(f"faults: {dict(verdict.faults)}\nreads: {verdict.reads}")
    if verdict.violations:
        raise click.ClickException(f"{len(verdict.violations)} rows fail: {verdict.violations[:5]}")
    click.echo("Every row passes: no stale read, and no write lost or doubled.")


main()
