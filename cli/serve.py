import logging
from pathlib import Path

import click

from . import options


@click.command("serve")
@options.config
@click.option("--listen", metavar="HOST:PORT", help="Where clients connect.  [127.0.0.1:9190]")
@click.option(
    "--upstream",
    multiple=True,
    metavar="HOST:PORT",
    help="The HBase Thrift gateway. May be repeated.  [127.0.0.1:9090]",
)
@click.option("--admin", metavar="HOST:PORT", help="Metrics and health.  [127.0.0.1:9191]")
@options.overrides
def command(
    config: Path | None,
    listen: str | None,
    upstream: tuple[str, ...],
    admin: str | None,
    overrides: tuple[str, ...],
) -> None:
    """Run the proxy."""
    import uvloop

    from palpatine.proxy.reload import Reloader
    from palpatine.proxy.server import Server

    flags = {
        "listen.address": listen,
        "upstream.addresses": ",".join(upstream),
        "admin.address": admin,
    }
    reloader = Reloader(config, [*overrides, *(f"{k}={v}" for k, v in flags.items() if v)])
    logging.basicConfig(
        level=reloader.settings.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s"
    )

    async def serve() -> None:
        await Server(reloader).run()

    uvloop.run(serve())
