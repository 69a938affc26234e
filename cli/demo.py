import contextlib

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
@click.option("--stay", is_flag=True, help="Keep the proxy and its status page up, until Ctrl-C.")
def command(upstream: HostPort | None, stay: bool) -> None:
    """Run a happybase workload direct, through the cache, and with prefetching."""
    from palpatine.lab import demo

    if upstream:
        click.echo(f"Using the gateway at {upstream}, in a scratch table, with no added delay.")
    else:
        simulated = f"a simulated delay of {demo.SIMULATED_DELAY * 1000:g} ms"
        click.echo(f"Using the embedded gateway, not real HBase, with {simulated}.")
    click.echo("Sessions read recurring sequences of rows. The cache holds a tenth of those rows.")
    with contextlib.ExitStack() as stack:
        progress = report.progress_bars()
        stage = demo.Demo(stack, upstream, progress)
        hint = "" if stay else " (until the end; --stay keeps it up)"
        click.echo(f"Status page: http://{stage.proxy.admin}/{hint}")
        with progress:
            rows = stage.race()
        report.show(rows)
        if stay:
            with contextlib.suppress(KeyboardInterrupt):
                click.echo(f"Still reading through {stage.proxy.address}. Ctrl-C ends it.")
                stage.keep_reading()
