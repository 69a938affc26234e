"""Options that several commands share."""

from pathlib import Path

import click

from palpatine.config.units import HostPort, parse_address

config = click.option(
    "--config", "config", type=click.Path(path_type=Path), metavar="FILE", help="The YAML file."
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a setting, as in cache.size=1GB. May be repeated.",
)


def address(text: str) -> HostPort:
    """A click type."""
    return parse_address(text)


traces = click.argument(
    "traces", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="TRACE..."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
