import json
from typing import Any
from urllib.parse import urlencode

import click

from palpatine.config.names import escape, unescape
from palpatine.config.units import HostPort

from . import options
from .admin_client import admin_options, request


@click.command("explain")
@click.argument("table")
@click.argument("row")
@admin_options
@options.as_json
def command(table: str, row: str, admin: HostPort, token: str | None, as_json: bool) -> None:
    r"""Say whether a running proxy has ROW cached, how old it is, and what it predicts.

    Write a binary byte of the key as \xNN.
    """
    names = {"table": escape(unescape(table)), "row": escape(unescape(row))}
    found = request(admin, token, f"/explain?{urlencode(names)}")
    if as_json:
        click.echo(json.dumps(found, indent=1))
        return
    if not (workers := found["workers"]):
        raise click.ClickException("no worker is up")
    click.echo(f"{names['table']} {names['row']}")
    for reason in dict.fromkeys(worker["bypass"] for worker in workers if worker["bypass"]):
        click.echo(f"It bypasses the cache: {reason}.")
    for number, worker in enumerate(workers):
        for entry in worker["cached"]:
            click.echo(f"Cached{f' in worker {number}' * (len(workers) > 1)}: {_entry(entry)}.")
    if not any(worker["cached"] for worker in workers):
        click.echo("It is not cached.")
    predictions = max((worker["predicts"] for worker in workers), key=len)
    click.echo("It predicts:" if predictions else "It predicts nothing.")
    for prediction in predictions:
        chance = "" if prediction["chance"] is None else f", {prediction['chance']:.0%} likely"
        click.echo("  {table} {row} ({columns}; {by}{0})".format(chance, **prediction))


def _entry(entry: dict[str, Any]) -> str:
    left, behind = entry["seconds_left"], entry["changes_behind"]
    life = "never ages" if left is None else f"good for {left:.1f} s more"
    facts = [
        entry["columns"],
        f"{entry['age_seconds']:.1f} s old",
        life if entry["fresh"] else "too stale to serve",
        f"{entry['bytes']:,} bytes",
        *["prefetched and not yet read"] * (entry["space"] == "prefetch"),
        *[f"{behind} changes behind"] * bool(behind),
    ]
    return ", ".join(facts)
