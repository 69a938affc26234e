"""The settings that a running proxy cannot change, and what a reload leaves of them."""

from collections.abc import Iterable
from typing import Any

from .settings import Settings

NEED_RESTART = (
    "listen",
    "admin.address",
    "upstream.addresses",
    "upstream.http_path",
    "upstream.headers_file",
    "upstream.tls",
    "upstream.tls_ca",
    "upstream.tls_cert",
    "upstream.tls_key",
    "upstream.pool",
    "upstream.prefetch_pool",
    "kerberos",
    "cache.policy",
    "mining.model_file",
    "feed.address",
    "feed.secret",
    "feed.required",
    "redis",
    "ports",  # Only which there are. The modes of each apply at once.
    "workers",
)


def waiting(running: Settings, written: Settings) -> list[str]:
    """The keys whose change takes effect at the next restart."""
    return [key for key in NEED_RESTART if held_back(running, written, [key]) != written]


def held_back(running: Settings, written: Settings, keys: Iterable[str]) -> Settings:
    """The written settings with these keys as they run now. The result is not checked."""
    for key in keys:
        if key == "ports":
            ports = {at: written.ports.get(at, own) for at, own in running.ports.items()}
            written = written.model_copy(update={"ports": ports})
        else:
            written = _keep(running, written, key.split("."))
    return written


def _keep(old: Any, new: Any, path: list[str]) -> Any:
    if not path:
        return old
    inner = _keep(getattr(old, path[0]), getattr(new, path[0]), path[1:])
    return new.model_copy(update={path[0]: inner})
