import json
import math
from importlib.util import find_spec
from pathlib import Path

import click

from palpatine.config import loader
from palpatine.config.installation import pip_line
from palpatine.config.units import parse_duration, parse_size
from palpatine.lab import report

from . import options

_USUAL = "lru,belady"
_PLOTTED = (0.25, 0.5, 1, 2, 4)


@click.command("simulate")
@options.traces
@click.option("--entries", type=click.IntRange(1), multiple=True, help="The cache's size, in rows.")
@click.option("--size", type=parse_size, multiple=True, metavar="SIZE", help="Or in bytes: 32MB.")
@click.option(
    "--warmup",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.5,
    show_default=True,
    help="The share of reads that is not scored.",
)
@click.option(
    "--latency",
    type=parse_duration,
    default="0",
    metavar="TIME",
    help="How long a fetch takes, as in 2ms. A prefetch that is late counts as a join.",
)
@click.option(
    "--interleave",
    type=click.IntRange(1),
    metavar="THREADS",
    help="Run this many of the trace's sessions at once, as a program's threads would.",
)
@click.option(
    "--pool",
    type=click.IntRange(0),
    metavar="CONNECTIONS",
    help="Forget the sessions, and give each access any of this many connections; with 0, its own.",
)
@click.option(
    "--compare",
    default=_USUAL,
    show_default=True,
    metavar="NAMES",
    help="Yardsticks, policies and heuristics to run as well; or all, or none.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw hit rate against size to this file: at the sizes given, or five around the one.",
)
@options.config
@options.overrides
@options.as_json
def command(
    traces: tuple[Path, ...],
    entries: tuple[int, ...],
    size: tuple[int, ...],
    warmup: float,
    latency: float,
    interleave: int | None,
    pool: int | None,
    compare: str,
    plot: Path | None,
    config: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Replay traces, or folders of them, through the proxy's own cache and miner.

    Rows do not age unless cache.max_age is set, since they do not in any yardstick.
    """
    from palpatine.lab.simulator import mixing
    from palpatine.lab.simulator.contest import NAMES, PRODUCT, Contest
    from palpatine.lab.simulator.trace import Capacity, Trace

    if plot:
        from palpatine.lab import plots
    if entries and size:
        raise click.UsageError("give --entries or --size, not both")
    names = {"all": NAMES, "none": []}.get(compare, compare.replace(",", " ").lower().split())
    if unknown := set(names) - set(NAMES):
        raise click.UsageError(f"no contender {min(unknown)!r}; there are {', '.join(NAMES)}")
    if "decision-tree" in names and not find_spec("sklearn"):
        click.echo(f"Leaving out decision-tree. To add it, run: {pip_line('tree')}", err=True)
        names = [name for name in names if name != "decision-tree"]
    settings = loader.load(config, overrides)
    if "max_age" not in settings.cache.model_fields_set:
        settings = settings.vary("cache", max_age=math.inf)
    amounts = entries or size or (settings.cache.size,)
    if plot and len(amounts) == 1:
        amounts = tuple(sorted({math.ceil(amounts[0] * factor) for factor in _PLOTTED}))
    heats = [(name, Capacity(n, bool(entries))) for n in amounts for name in (PRODUCT, *names)]
    trace = Trace.load(traces, warmup)
    if interleave:
        trace = Trace(mixing.interleave(trace.accesses, interleave), warmup)
    if pool is not None:
        trace = Trace(mixing.pool(trace.accesses, pool), warmup)
    contest = Contest(trace, settings, latency)
    unit = "entries" if entries else "cache_bytes"
    rows = [
        score.row() | {unit: capacity.amount}
        for (_, capacity), score in zip(
            heats, contest.run(heats, report.progress_bars()), strict=True
        )
    ]
    if as_json:
        click.echo(json.dumps({"results": rows}, indent=1))
    else:
        report.show(rows)
    if plot:
        plots.hit_rate_by_size(rows, unit, plot)
