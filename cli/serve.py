import logging
from pathlib import Path

import click

from palpatine.config import installation
from palpatine.config.settings import Settings

from . import options


@click.command("serve")
@options.config
@click.option("--listen", metavar="HOST:PORT", help="Where clients connect.  [127.0.0.1:9190]")
@options.upstream
@click.option("--admin", metavar="HOST:PORT", help="Metrics and health.  [127.0.0.1:9191]")
@click.option(
    "--takeover", is_flag=True, help="Take the ports from the proxy that runs on them, if one does."
)
@options.overrides
def command(
    config: Path | None,
    listen: str | None,
    upstream: tuple[str, ...],
    admin: str | None,
    takeover: bool,
    overrides: tuple[str, ...],
) -> None:
    """Run the proxy."""
    import uvloop

    from palpatine.proxy.admin.app import Admin
    from palpatine.proxy.process.housekeeping import set_up_logging
    from palpatine.proxy.process.reload import Reloader
    from palpatine.proxy.process.server import Server

    set_up_logging(Settings())  # Reading the settings may already give warnings.
    reloader = Reloader(config, options.with_addresses(overrides, upstream, admin, listen))
    logging.getLogger().setLevel(reloader.settings.log_level.upper())
    if not installation.is_compiled():
        logging.warning("%s; to mend that, %s", installation.UNCOMPILED, installation.TO_COMPILE)

    async def serve() -> None:
        await Server(reloader, Admin).run(takeover)

    uvloop.run(serve())
