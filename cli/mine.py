from pathlib import Path

import click

from palpatine.config import loader
from palpatine.config.units import format_size
from palpatine.lab import report
from palpatine.mining import saved

from . import options


@click.command("mine")
@options.traces
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where the model goes. Without it, where `serve` looks under the same settings.",
)
@click.option("--force", is_flag=True, help="Replace a file that is there.")
@options.config
@options.overrides
def command(
    traces: tuple[Path, ...],
    output: Path | None,
    force: bool,
    config: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Learn from traces, and write a model for the proxy to start with."""
    from palpatine.lab.simulator.offline import learn

    settings = loader.load(config, overrides)
    path = output or settings.model_path
    if path is None:
        raise click.UsageError("mining.model_file is off, so give --output")
    if path.exists() and not force:
        raise click.UsageError(f"{path} exists; add --force to replace it")
    with report.progress_bars() as progress:
        learner = learn(traces, settings, progress)
    try:
        saved.save(path, learner.snapshot())
    except OSError as error:
        raise click.ClickException(f"cannot write {path}: {error.strerror}") from None
    size = format_size(-(-learner.size // 1024) * 1024)
    click.echo(f"Wrote {len(learner.entries):,} entries ({size} in memory) to {path}")
    click.echo(f"To use it: palpatine serve --set mining.model_file={path}")
