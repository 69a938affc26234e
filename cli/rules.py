import csv
import json
import math
import sys
from pathlib import Path
from typing import Any

import click

from palpatine.config.names import canonical_table
from palpatine.config.units import parse_duration, parse_share, parse_size
from palpatine.lab import report
from palpatine.lab.rules.query import CacheOptions, Query, answer
from palpatine.lab.rules.source import Slice
from palpatine.lab.rules.store import REPLACEMENTS
from palpatine.mining import traces as trace_files

from . import options

_COLUMNS = ("group", "given", "then", "sessions", "support", "confidence", "lift")
_SHOWN = 30


def _share(text: str) -> float:
    if not 0 < (share := parse_share(text)) <= 1:
        raise ValueError(f"{text!r} is not above 0 and at most 100%")
    return share


@click.command("rules", context_settings={"show_default": True})
@options.traces
@click.option(
    "--level",
    type=click.Choice(["table", "prefix", "row"]),
    default="table",
    help="What counts as one item.",
)
@click.option(
    "--since", type=trace_files.parse_time, metavar="TIME", help="Seconds, or an ISO time (UTC)."
)
@click.option(
    "--until",
    type=trace_files.parse_time,
    metavar="TIME",
    help="The first moment that is left out.",
)
@click.option("--table", "tables", multiple=True, help="Count only this table. May be repeated.")
@click.option("--client", "clients", multiple=True, help="Only this client. May be repeated.")
@click.option("--group-by", type=click.Choice(["hour", "day", "client"]), help="Mine each apart.")
@click.option("--support", type=_share, default="1%", metavar="SHARE", help="Of all sessions.")
@click.option(
    "--confidence", type=_share, default="50%", metavar="SHARE", help="Of those with the left side."
)
@click.option("--length", type=click.IntRange(2, 8), default=3, help="The most items in a rule.")
@click.option(
    "--gap", type=parse_duration, default="1s", metavar="TIME", help="A pause that ends a session."
)
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table")
@options.as_json
@click.option(
    "--limit", type=click.IntRange(1), help=f"Rules for each group.  [a table: {_SHOWN}; else all]"
)
@options.cache_folder("Where results are kept between runs.")
@click.option("--cache-size", type=parse_size, default="64MB", metavar="SIZE", help="0: no cache.")
@click.option("--replacement", type=click.Choice(REPLACEMENTS, False), default=REPLACEMENTS[0])
def command(
    traces: tuple[Path, ...],
    level: str,
    since: float | None,
    until: float | None,
    tables: tuple[str, ...],
    clients: tuple[str, ...],
    gap: float,
    form: str,
    as_json: bool,
    limit: int | None,
    cache: Path,
    cache_size: int,
    replacement: str,
    **thresholds: Any,
) -> None:
    """Show which tables, key prefixes or rows are read together in traces."""
    since, until = -math.inf if since is None else since, math.inf if until is None else until
    if since >= until:
        raise click.UsageError("--since must be before --until")
    names = {trace_files.as_text(canonical_table(name.encode())) for name in tables}
    what = Slice(level, tuple(sorted(names)), tuple(sorted(set(clients))), gap)
    query, form = Query(what, since, until, **thresholds), "json" if as_json else form
    kept = CacheOptions(cache, cache_size, replacement) if cache_size else None
    found = answer(trace_files.files_in(traces), query, kept)
    limit = limit or (_SHOWN if form == "table" else None)
    rows = [
        {"group": group} | rule._asdict()
        for group, rules in found.items()
        for rule in rules[:limit]
    ]
    if form == "json":
        click.echo(json.dumps({"rules": rows}, indent=1))
    else:
        _write(rows, form, _COLUMNS[query.group_by is None :])
    if not rows:
        finer = "a lower --support or --confidence" + ", or --level row" * (level != "row")
        click.echo(f"No rules; try {finer}." if found else "No read matches.", err=True)
    elif (left := sum(map(len, found.values())) - len(rows)) > 0:
        click.echo(f"{left:,} more rules; see --limit.", err=True)


def _write(rows: list[dict[str, Any]], form: str, columns: tuple[str, ...]) -> None:
    for row in rows:
        row["group"] = trace_files.as_text(row["group"].encode())
        row["given"], row["then"] = " + ".join(row["given"]), " + ".join(row["then"])
    if form == "csv":
        writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    elif rows:
        report.show([{name: row[name] for name in columns} for row in rows])
