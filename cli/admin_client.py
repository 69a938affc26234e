"""Calling a running proxy's admin port."""

import http.client
import json
from typing import Any

import click

from palpatine.config.units import HostPort

from . import options
from .options import F


def admin_options(command: F) -> F:
    command = click.option(
        "--token", envvar="PALPATINE_ADMIN_TOKEN", show_envvar=True, help="The admin.token setting."
    )(command)
    return click.option(
        "--admin",
        type=options.address,
        default="127.0.0.1:9191",
        show_default=True,
        metavar="HOST:PORT",
        help="The proxy's admin port.",
    )(command)


def fetch(admin: HostPort, token: str | None, path: str, body: Any = None) -> bytes:
    """GET, or POST if there is a body, which goes as JSON."""
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token.strip()}"} if token else {}
    connection = http.client.HTTPConnection(*admin, timeout=30)
    try:
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        connection.request(method, path, data, headers)
        response = connection.getresponse()
        reply = response.read()
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise click.ClickException(f"no answer from an admin port at {admin}: {error}") from None
    finally:
        connection.close()
    if response.status != 200:
        text = reply.decode(errors="replace").strip()[:300]
        if text.startswith("palpatine: "):
            raise click.ClickException(f"{admin} is a proxy's Thrift port; give its admin port")
        if response.status == 401:
            text += "; give it with --token" if not token else ", and that one is wrong"
        raise click.ClickException(f"{admin} answered {response.status}: {text}")
    return reply


def request(admin: HostPort, token: str | None, path: str, body: Any = None) -> Any:
    try:
        return json.loads(fetch(admin, token, path, body))
    except ValueError:
        raise click.ClickException(f"{admin} is not the admin port of a proxy") from None
