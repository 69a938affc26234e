"""A Redis URL. tests/fixtures/redis-urls.tsv holds the proxy and the jar to one reading of it."""

import re
from typing import NamedTuple
from urllib.parse import unquote

_FORM = re.compile(
    r"(?:redis|valkey)(?P<tls>s)?(?P<sentinel>\+sentinel)?://(?:(?P<who>[^/?#\[\]\s]*)@)?"
    r"(?P<hosts>[^/@]+)(?P<path>.*)"
)
_HOST = re.compile(r"(?:([\w.-]+)|\[([0-9a-fA-F:]+)\])(?::(\d{1,5}))?")
_PATH = re.compile(r"(?:/(?P<db>\d{0,9}))?")
_SERVICE_PATH = re.compile(r"/(?P<service>[\w.-]+)" + _PATH.pattern)


class RedisUrl(NamedTuple):
    tls: bool
    user: str
    password: str
    addresses: list[tuple[str, int]]  # of Redis itself, or of the Sentinels that watch `service`
    service: str
    database: int


def parse_redis_url(url: str) -> RedisUrl:
    parts = _match(_FORM, url)
    user, _, password = (parts["who"] or "").partition(":")
    sentinel, addresses = bool(parts["sentinel"]), []
    for each in parts["hosts"].split(",") if sentinel else [parts["hosts"]]:
        host = _match(_HOST, each)
        port = int(host[3] or 0) or (26379 if sentinel else 6379)
        if port > 65535:
            raise _invalid()
        addresses.append((host[1] or host[2], port))
    path = _match(_SERVICE_PATH if sentinel else _PATH, parts["path"])
    service, database = path["service"] if sentinel else "", int(path["db"] or 0)
    return RedisUrl(
        bool(parts["tls"]), unquote(user), unquote(password), addresses, service, database
    )


def _match(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    if not (found := pattern.fullmatch(text)):
        raise _invalid()
    return found


def _invalid() -> ValueError:
    """The URL may hold a password, so the message does not quote it."""
    return ValueError(
        "write it like redis://host:6379 or rediss://user:password@host/0, or like "
        "redis+sentinel://host:26379,other:26379/name/0, with a password percent-escaped"
    )
