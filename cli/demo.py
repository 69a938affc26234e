import click

from palpatine.config.units import HostPort
from palpatine.lab import report

from . import options


@click.command("demo")
@click.option(
    "--upstream",
    type=options.address,
    metavar="HOST:PORT",
    help="A real Thrift1 gateway. The demo makes a scratch table there, and removes it.",
)
def command(upstream: HostPort | None) -> None:
    """Run a happybase workload direct, through the cache, and with prefetching."""
    from palpatine.lab import demo

    delay = 0 if upstream else demo.SIMULATED_DELAY
    if upstream:
        click.echo(f"Using the gateway at {upstream}, in a scratch table, with no added delay.")
    else:
        simulated = f"a simulated delay of {delay * 1000:g} ms"
        click.echo(f"Using the embedded gateway, not real HBase, with {simulated}.")
    click.echo("Sessions read recurring sequences of rows. The cache holds a tenth of those rows.")
    with report.progress_bars() as progress, demo.stage(upstream, progress) as (rig, table):
        rows = demo.race(rig, table, delay)
    report.show(rows)
