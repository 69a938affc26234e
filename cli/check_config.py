from pathlib import Path

import click

from palpatine.config import loader
from palpatine.proxy.net import tls
from palpatine.proxy.upstream.credentials import Credentials

from . import options


@click.command("check-config")
@click.argument("file", type=click.Path(path_type=Path))
@options.overrides
def command(file: Path, overrides: tuple[str, ...]) -> None:
    """Print the settings that FILE gives, or what is wrong with it."""
    settings = loader.load(file, overrides)
    tls.server_context(settings.listen)
    tls.client_context(settings.upstream)
    Credentials(settings)
    click.echo(loader.dump(settings), nl=False)
