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
@click.option(
    "--thrift2",
    type=options.address,
    metavar="HOST:PORT",
    help="A Thrift2 gateway to the cluster of --upstream. Without it, Thrift2 is left out there.",
)
@click.option("--paper", is_flag=True, help="Use the paper's sizes. This takes hours.")
@click.option("--seed", default=1, show_default=True)
@click.option(
    "--json",
    "output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also keep the results in this file, replacing those of the same benchmarks or cases.",
)
@click.option(
    "--traces",
    type=click.Path(exists=True, path_type=Path),
    help="A folder of traces, for `traces`, `unlabelled`, `policies` and `sizes`.",
)
@options.cache_folder("Where HBase's jars are kept.")
def command(
    names: tuple[str, ...],
    upstream: HostPort | None,
    thrift2: HostPort | None,
    paper: bool,
    seed: int,
    output: Path | None,
    traces: Path | None,
    cache: Path,
) -> None:
    """Run benchmarks on real HBase: those in NAMES, or the usual set.

    A name such as mixed:zipf,writes runs only those cases.
    """
    from thriftpy2.thrift import TException

    from palpatine.lab.bench.rig import Rig, Row
    from palpatine.lab.bench.suite import BENCHMARKS, CASES, DEFAULT

    asked = [
        (name, cases.split(",") if cases else [])
        for name, _, cases in (each.partition(":") for each in names or DEFAULT)
    ]
    for name, cases in asked:
        if name not in BENCHMARKS:
            raise click.UsageError(f"no benchmark {name!r}; there are {', '.join(BENCHMARKS)}")
        if unknown := set(cases) - set(known := CASES.get(name, ())):
            has = ", ".join(known) or "none that run alone"
            raise click.UsageError(f"{name} has no case {min(unknown)!r}; it has {has}")
    if thrift2 and not upstream:
        raise click.UsageError("--thrift2 needs --upstream")
    try:
        results = dict(json.loads(output.read_text())) if output and output.exists() else {}
    except (ValueError, TypeError):
        raise click.UsageError(f"{output} exists, and does not hold results") from None
    failures = []
    with report.progress_bars() as progress, Rig(upstream, cache, progress) as rig:
        rig.paper, rig.seed, rig.traces, rig.upstream2 = paper, seed, traces, thrift2
        for name, rig.parts in asked:
            rows: list[Row] = []
            try:
                rows.extend(BENCHMARKS[name](rig))
            except (LabError, TException) as error:
                failures.append(f"{name}: {error}")
                if rows:
                    report.show(rows, f"{name}, but for what failed")
                if not rows or name not in CASES:
                    continue
            else:
                report.show(rows, name)
            if name in CASES:
                kept = set(CASES[name]) - {row["case"] for row in rows}
                rows += [row for row in results.get(name, []) if row["case"] in kept]
                rows.sort(key=lambda row: CASES[name].index(row["case"]))
            results[name] = rows
            if output:
                output.write_text(json.dumps(results, indent=1) + "\n")
    if failures:
        raise click.ClickException("\n".join(failures))
