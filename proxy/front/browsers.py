"""Keeping web pages away from the Thrift port.

Any page can make its visitor's browser POST a call to any address. The browser then names the page
in `Origin`, which no other Thrift client sends. A page can also point its own name at this address
(DNS rebinding), and so seem to be on the same site. `Host` then holds that name.
"""

import re
import socket
from collections.abc import Mapping
from typing import NamedTuple

from palpatine.config.settings import Listen
from palpatine.config.units import HostPort, ip_address, is_loopback, is_wildcard

_AUTHORITY = re.compile(r"(?:\[([^\]]+)\]|([^:]+?)\.?)(?::\d*)?")
_CURE = "if that name is yours, add it to listen.http_hosts"


class Refusal(NamedTuple):
    cause: str
    problem: str


def host_name(authority: str) -> str:
    """The name or IP address in `host:port`. What has another form is given back whole."""
    found = _AUTHORITY.fullmatch(authority := authority.strip().lower())
    return found[1] or found[2] if found else authority


def refusal(
    headers: Mapping[str, str], settings: Listen, bound: HostPort, reached: str
) -> Refusal | None:
    """Judge a request to the port that was opened as `bound`, at the IP address `reached`."""
    if not settings.http:
        return Refusal("http_off", "Thrift over HTTP is switched off by listen.http: false")
    host = headers.get("Host", "").lower()
    origin, site = headers.get("Origin"), headers.get("Sec-Fetch-Site")
    if origin is not None or site is not None:
        page = (origin or "").lower().partition("://")[2]
        # A reverse proxy may rewrite Host, so the browser's own word comes first.
        if not (site == "same-origin" if site else page and page == host):
            return Refusal("browser", f"a browser sent this for another site, {origin!r:.100}")
        if not _is_ours(host_name(page), settings, bound):
            return Refusal("browser", f"a browser sent this for a page on {page!r:.100}; {_CURE}")
    loopback_only = is_loopback(reached) and not is_wildcard(bound.host)
    if host and loopback_only and not _is_ours(host_name(host), settings, bound):
        problem = f"this port is on loopback, and was called as {host!r:.100}; {_CURE}"
        return Refusal("foreign_host", problem)
    return None


def _is_ours(name: str, settings: Listen, bound: HostPort) -> bool:
    """Whether no stranger's DNS can point it here."""
    if ip_address(name) or is_loopback(name):
        return True
    return name in (*settings.http_hosts, bound.host.lower(), socket.gethostname().lower())
