import json
import tempfile
from pathlib import Path
from typing import Any

import click
import yaml

from palpatine.config import loader
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort, format_duration, parse_duration
from palpatine.lab import report

from . import options
from .admin_client import admin_options, fetch, request


@click.command("advise")
@click.argument("traces", nargs=-1, type=click.Path(path_type=Path), metavar="[TRACE]...")
@click.option(
    "--latency", type=parse_duration, metavar="TIME", help="Of a fetch, if the trace gives none."
)
@admin_options
@options.config
@options.overrides
@options.as_json
def command(
    traces: tuple[Path, ...],
    latency: float | None,
    admin: HostPort,
    token: str | None,
    config: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Forecast what each table would gain, from traces or from a proxy in observe mode."""
    from palpatine.lab.forecast import forecast
    from palpatine.lab.simulator.trace import Trace

    live = {} if traces else request(admin, token, "/status")
    forwarded = live.get("causes", [])
    if live and not live["observing"] and not as_json:
        _show_causes(forwarded, "Why rows have gone to HBase since the proxy started")
    if traces or config:
        settings = loader.load(config, overrides)
    else:
        settings = loader.parse(str(admin), fetch(admin, token, "/observed/settings"), overrides)
    with tempfile.TemporaryDirectory() as folder:
        if not traces:
            traces = (Path(folder, "observed.csv"),)
            traces[0].write_bytes(fetch(admin, token, "/observed"))
        trace = Trace.load(traces)
    found = forecast(trace, settings, latency, report.progress_bars)
    found["forwarded"] = forwarded
    if as_json:
        click.echo(json.dumps(found, indent=1))
    else:
        _show(found, settings)


def _show_causes(causes: list[dict[str, Any]], title: str) -> None:
    if causes:
        click.echo(f"{title}:")
        for each in causes:
            click.echo(
                "  {table}, {rows:,} rows. {meaning}\n    What to do: {remedy}".format(**each)
            )
        click.echo()


def _show_evidence(seen: dict[str, Any]) -> None:
    click.echo(
        "It saw {reads:,} reads in {seconds:,.0f} s, of {rows:,} distinct rows".format(**seen)
        + f" that would take {seen['bytes'] / 2**20:,.1f} MB in the cache."
    )
    why = ", and ".join(seen["reasons"])
    if seen["confidence"] == "none":
        click.echo(f"That is too little to advise from: {why}. Let more traffic pass.")
        return
    state = "was still growing" if seen["growing"] else "had stopped growing"
    click.echo(f"That working set {state}: the last quarter brought {seen['growth']:.1%} of it.")
    click.echo(f"Confidence is {seen['confidence']}{f', because {why}' if why else ''}.")
    click.echo(
        "The first half of the reads warms up, and the rest is scored. Chance and change within"
        f" that half leave the hit rate in doubt by {100 * seen['margin']:.1f} points."
    )
    if not seen["complete"]:
        click.echo("A proxy that has had longer to warm up and learn may do better than this.")
        click.echo(
            "No smaller cache is advised until the working set has stopped growing over an hour or"
            " more. To look that far, set trace.directory and give advise the traces."
        )


def _show(found: dict[str, Any], settings: Settings) -> None:
    tables, seconds = found["tables"], found["seconds"]
    source = "as measured" if found["fetch_measured"] else "by assumption (see --latency)"
    _show_evidence(found["evidence"])
    if not found["settings"]:
        return
    click.echo(f"A fetch takes {1000 * found['fetch_seconds']:.2g} ms, {source}.")
    if seconds > settings.cache.max_age:
        age = format_duration(settings.cache.max_age)
        click.echo(f"Rows age out after {age}. With the coprocessor, try --set cache.max_age=1h.")
    by_size = [
        {"table": t["table"], "reads": t["reads"]}
        | {size: f"{rate:.1%}" for size, rate in t["hit_rate_by_size"].items()}
        for t in tables
    ]
    report.show(by_size, "\nHit rate by cache size")
    advised = [
        {
            "table": t["table"],
            "hit rate": f"{t['hit_rate']:.1%}",
            "time saved": f"{t['time_saved']:.0%} ({t['seconds_saved']:,.1f} s)",
            "rows read from HBase": f"{t['hbase_load'] - 1:+.0%}",
            "of which by prefetching": f"{t['prefetch_load']:+.0%}",
        }
        for t in tables
    ]
    report.show(advised, "With the settings below, beside no proxy")
    _show_causes(found["causes"], "Why rows would still go to HBase")
    _show_causes(found["forwarded"], "Calls that the forecast leaves out, since they are forwarded")
    click.echo("# Merge this into your config file.")
    click.echo(yaml.safe_dump(found["settings"], sort_keys=False, allow_unicode=True), nl=False)
