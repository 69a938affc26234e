"""Who may change state, or see keys, on the admin port."""

import hmac

from aiohttp import web

from palpatine.config.settings import Admin
from palpatine.config.units import is_loopback

from ..front.browsers import host_name


def authorize(request: web.Request, settings: Admin) -> None:
    """Raises an HTTP error that says what is missing."""
    # A page on another site can make the operator's browser send a form, or point its own name
    # at this address. It cannot leave out Origin, send JSON unasked, or choose the Host header.
    if request.method != "GET" and (
        "Origin" in request.headers or request.content_type != "application/json"
    ):
        raise web.HTTPForbidden(text="send application/json, and not from a web page\n")
    if settings.token:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {settings.token.get_secret_value()}".encode()):
            raise web.HTTPUnauthorized(text="this needs the admin token\n")
    elif not is_loopback(settings.address.host):
        raise web.HTTPForbidden(text="the admin port is not on loopback, so set admin.token\n")
    elif not is_loopback(host_name(request.host)):
        raise web.HTTPForbidden(text="with no admin.token, the host must be localhost\n")
