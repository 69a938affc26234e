"""Options that several commands share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from palpatine.config.units import HostPort, parse_address

F = TypeVar("F", bound=Callable[..., Any])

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


def cache_folder(purpose: str) -> Callable[[F], F]:
    return click.option(
        "--cache",
        type=click.Path(file_okay=False, path_type=Path),
        default=lambda: (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "palpatine"
        ),
        show_default="~/.cache/palpatine",
        help=purpose,
    )


upstream = click.option(
    "--upstream",
    multiple=True,
    metavar="HOST:PORT",
    help="The HBase Thrift gateway. May be repeated.  [127.0.0.1:9090]",
)


def with_addresses(
    overrides: Sequence[str], upstream: Sequence[str], admin: str | None, listen: str | None = None
) -> list[str]:
    flags = {
        "listen.address": listen,
        "upstream.addresses": ",".join(upstream),
        "admin.address": admin,
    }
    return [*overrides, *(f"{key}={value}" for key, value in flags.items() if value)]
