import click

from palpatine.config.units import HostPort

from .admin_client import admin_options, request


@click.command("purge")
@click.argument("table", required=False)
@click.argument("rows", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Drop every table.")
@admin_options
def command(
    table: str | None, rows: tuple[str, ...], everything: bool, admin: HostPort, token: str | None
) -> None:
    r"""Drop ROWS, a whole TABLE, or everything from a running proxy's cache.

    Write a binary byte of a row key as \xNN.
    """
    if everything == (table is not None):
        raise click.UsageError("give a table, or --all")
    body = {"all": True} if everything else {"table": table, **({"rows": rows} if rows else {})}
    reply = request(admin, token, "/purge", body)
    click.echo(reply.get("note") or f"purged {reply['purged']}")
