"""`make chaos`."""

import tempfile
from pathlib import Path
from typing import Any

import click

from .. import LabError
from ..hbase import coprocessor
from ..hbase.cluster import Cluster, fetch_jars, running
from ..processes import free_address
from .run import Plan, Run


@click.command()
@click.option("--operations", default=1_000_000, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--tokens/--no-tokens", default=True, help="Without fill tokens the run must fail.")
def main(**plan: Any) -> None:
    """Check per-row linearizability on real HBase, under faults."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            cluster = Cluster(fetch_jars(Path("build/hbase")), Path(folder))
            coprocessor.load(cluster, free_address())
            with running(cluster) as (thrift1, _):
                verdict = Run(cluster, thrift1, Path(folder), Plan(**plan)).perform()
    except LabError as error:
        raise click.ClickException(str(error)) from None
    click.echo(f"{verdict.operations} operations, {verdict.failed_calls} failed calls")
    click.echo(f"faults: {dict(verdict.faults)}\nreads: {verdict.reads}")
    if verdict.violations:
        raise click.ClickException(f"{len(verdict.violations)} rows fail: {verdict.violations[:5]}")
    click.echo("Every row passes: no stale read, and no write lost or doubled.")


main()
