import json
from pathlib import Path

import click

from palpatine.config.units import HostPort
from palpatine.lab import LabError, report

from . import options


@click.command("bench")
@click.argument("names", nargs=-1)
@click.option(
    "--upstream",
    type=options.address,
    metavar="HOST:PORT",
    help="A Thrift1 gateway to use, in scratch tables. Without it, a local HBase is started.",
)
@click.option("--paper", is_flag=True, help="Use the paper's sizes. This takes hours.")
@click.option("--seed", default=1, show_default=True)
@click.option(
    "--json",
    "output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also keep the results in this file, replacing those of the same benchmarks.",
)
@click.option(
    "--traces",
    type=click.Path(exists=True, path_type=Path),
    help="A folder of traces, for the benchmarks `traces`, `policies` and `sizes`.",
)
@options.cache_folder("Where HBase's jars are kept.")
def command(
    names: tuple[str, ...],
    upstream: HostPort | None,
    paper: bool,
    seed: int,
    output: Path | None,
    traces: Path | None,
    cache: Path,
) -> None:
    """Run benchmarks on real HBase: those in NAMES, or the usual set."""
    from palpatine.lab.bench.rig import Rig
    from palpatine.lab.bench.suite import BENCHMARKS, DEFAULT

    if unknown := set(names) - BENCHMARKS.keys():
        raise click.UsageError(f"no benchmark {min(unknown)!r}; there are {', '.join(BENCHMARKS)}")
    try:
        results = dict(json.loads(output.read_text())) if output and output.exists() else {}
    except (ValueError, TypeError):
        raise click.UsageError(f"{output} exists, and does not hold results") from None
    failures = []
    with report.progress_bars() as progress, Rig(upstream, cache, progress) as rig:
        rig.paper, rig.seed, rig.traces = paper, seed, traces
        for name in names or DEFAULT:
            try:
                results[name] = list(BENCHMARKS[name](rig))
            except LabError as error:
                failures.append(f"{name}: {error}")
                continue
            report.show(results[name], name)
            if output:
                output.write_text(json.dumps(results, indent=1) + "\n")
    if failures:
        raise click.ClickException("\n".join(failures))
