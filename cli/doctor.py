import asyncio
import logging
from pathlib import Path

import click

from palpatine.config import installation, loader
from palpatine.config.settings import Settings
from palpatine.config.units import parse_duration
from palpatine.proxy.admin import doctor
from palpatine.proxy.admin.doctor import BAD, GOOD, NOTE, Finding

from . import options
from .admin_client import request

_COLOURS = {GOOD: "green", NOTE: "yellow", BAD: "red"}
_FEED_WAIT = 5.0


@click.command("doctor")
@options.config
@options.upstream
@click.option("--admin", metavar="HOST:PORT", help="A running proxy, to ask about its feed.")
@click.option(
    "--wait",
    type=parse_duration,
    default="3s",
    show_default=True,
    metavar="TIME",
    help="How long to wait for the gateway to close an idle connection.",
)
@options.overrides
def command(
    config: Path | None,
    upstream: tuple[str, ...],
    admin: str | None,
    wait: float,
    overrides: tuple[str, ...],
) -> None:
    """Probe the gateways and the feed, and say what to change. It only reads."""
    settings = loader.load(
        config, options.with_addresses(overrides, upstream, admin), serving=bool(config)
    )
    logging.disable()
    if not installation.is_compiled():
        _say(
            Finding(
                NOTE, f"{installation.UNCOMPILED}.", f"To mend that, {installation.TO_COMPILE}."
            )
        )

    async def examine() -> list[str]:
        verdicts = [_say(finding) async for finding in doctor.examine(settings, wait)]
        return [*verdicts, _say(await _feed(settings, bool(admin), max(wait, _FEED_WAIT)))]

    if problems := asyncio.run(examine()).count(BAD):
        raise click.ClickException(f"found {problems} problem{'s' * (problems > 1)}")


def _say(finding: Finding) -> str:
    click.echo(click.style(f"{finding.verdict:8}", _COLOURS[finding.verdict]) + finding.text)
    if finding.change:
        click.echo(f"{'':8}{finding.change}")
    return finding.verdict


async def _feed(settings: Settings, asked: bool, wait: float) -> Finding:
    if asked or settings.feed_enabled:
        try:
            status = request(settings.admin.address, None, "/status")
        except click.ClickException as error:
            if not settings.feed_enabled:
                return Finding(BAD, f"The feed is not known: {error.message}.")
            return await doctor.hear_feed(settings, wait)
        if feed := status["feed"]:
            return doctor.feed_finding(feed["problem"], feed["senders"])
        if settings.feed_enabled:
            return Finding(BAD, "The running proxy has no feed.", "Restart it with these settings.")
    bound = status["bound"] if asked else settings.staleness_bound
    change = "To cut that to milliseconds, load the coprocessor and set feed.address."
    return Finding(NOTE, f"Changes made behind the proxy {bound}.", change)
