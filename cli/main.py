"""The `palpatine` command. A command's module is imported only when it runs."""

import logging
import signal
from importlib import import_module

import click

from palpatine.config.document import ConfigError
from palpatine.config.installation import VERSION, pip_line
from palpatine.lab import LabError
from palpatine.mining.traces import TraceError

COMMANDS = (
    *("serve", "check-config", "doctor", "explain", "purge", "export"),
    *("advise", "simulate", "mine", "rules", "demo", "bench"),
)
_LAB_PACKAGES = ("duckdb", "happybase", "matplotlib", "thriftpy2")


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(
            f"palpatine.cli.{cmd_name.replace('-', '_')}"
        ).command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (ConfigError, LabError, TraceError) as error:
            raise click.ClickException(str(error)) from None
        except ModuleNotFoundError as error:
            if error.name not in _LAB_PACKAGES:
                raise
            problem = f"this needs {error.name}, of the `lab` extra. Run: {pip_line('lab')}"
            raise click.ClickException(problem) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="palpatine")
def main() -> None:
    """A caching, prefetching proxy for HBase's Thrift gateway."""
    if logging.lastResort:  # It prints the warnings of every command that keeps no log.
        logging.lastResort.setFormatter(logging.Formatter("Warning: %(message)s"))
    # So that a command removes its scratch tables and child processes when it is told to end.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
