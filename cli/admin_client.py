"""Calling a running proxy's admin port."""

import http.client
import json
from collections.abc import Callable
from typing import Any, TypeVar

import click

from palpatine.config.units import HostPort

from . import options

F = TypeVar("F", bound=Callable[..., Any])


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


def request(admin: HostPort, token: str | None, path: str, body: Any = None) -> Any:
    """GET, or POST if there is a body. Both are JSON."""
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token.strip()}"} if token else {}
    connection = http.client.HTTPConnection(*admin, timeout=30)
    try:
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        connection.request(method, path, data, headers)
        response = connection.getresponse()
        text = response.read().decode(errors="replace")
        if response.status != 200:
            raise click.ClickException(f"{admin} answered {response.status}: {text.strip()[:300]}")
        return json.loads(text)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise click.ClickException(f"no answer from an admin port at {admin}: {error}") from None
    finally:
        connection.close()
