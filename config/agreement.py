"""Settings that are each valid, and make no sense together.

A rule that joins a setting which waits for a restart to one which does not belongs here, and not in
a section's own validator: these are the rules that a reload is held to as it will really run.
"""

import socket
from collections.abc import Iterator
from itertools import product

from .document import Place
from .modes import Mode
from .review import Remark
from .settings import Settings
from .units import HostPort, ip_address, is_loopback, is_wildcard


def check(settings: Settings, serving: bool = True) -> list[Remark]:
    """Unless they are for `serving`, the settings may name a proxy's port as the gateway."""
    return [*_feedless(settings), *(_loops(settings) if serving else ()), *_idle(settings)]


def _feedless(settings: Settings) -> Iterator[Remark]:
    if settings.feed.required and not settings.feed_enabled:
        yield Remark(("feed",), "feed.required needs feed.address or redis.url", fatal=True)
    for place, mode in _modes(settings):
        if mode and mode.name in ("delta", "diff") and not settings.feed_enabled:
            problem = f"coherence `{mode}` counts changes, so it needs the feed set up"
            yield Remark(place, problem, fatal=True)
        if mode and mode.name == "strict" and not settings.feed.address:
            problem = "coherence `strict` needs feed.address, for region servers to ask"
            yield Remark(place, problem, fatal=True)


def _modes(settings: Settings) -> Iterator[tuple[Place, Mode | None]]:
    yield ("cache", "coherence"), settings.cache.coherence
    for name, table in settings.tables.items():
        yield ("tables", name, "coherence"), table.coherence
    for address, port in settings.ports.items():
        yield ("ports", str(address), "coherence"), port.coherence
        for name, mode in port.tables.items():
            yield ("ports", str(address), "tables", name), mode


def _idle(settings: Settings) -> Iterator[Remark]:
    if settings.feed.secret and not settings.feed_enabled:
        yield Remark(("feed", "secret"), "there is no feed until feed.address or redis.url is set")
    if settings.redis.password and not settings.redis.url:
        yield Remark(("redis", "password"), "Redis is not used until redis.url is set")


def _loops(settings: Settings) -> Iterator[Remark]:
    own: dict[Place, HostPort | None] = {
        ("listen", "address"): settings.listen.address,
        ("admin", "address"): settings.admin.address,
        ("feed", "address"): settings.feed.address,
        **{("ports", str(address)): address for address in settings.ports},
    }
    given = "addresses" in settings.upstream.model_fields_set
    for (number, gateway), (place, port) in product(
        enumerate(settings.upstream.addresses), own.items()
    ):
        if port and _reaches(gateway, port):
            problem = f"the gateway {gateway} is the proxy's own {place[0]}.{place[1]}"
            cure = "set upstream to HBase's Thrift gateway, or move the proxy's port"
            at = ("upstream", "addresses", number) if given else place
            yield Remark(at, f"{problem}; {cure}", fatal=True)


def _reaches(target: HostPort, port: HostPort) -> bool:
    """As far as can be told without looking a name up."""
    if target.port != port.port:
        return False
    theirs, ours = ip_address(target.host), ip_address(port.host)
    if theirs and ours and theirs.version != ours.version:
        return False
    if is_wildcard(port.host):
        return _is_local(target.host)
    hosts = {str(theirs or target.host).lower(), str(ours or port.host).lower()}
    return len(hosts) == 1 or hosts <= {"localhost", "127.0.0.1", "::1", "0.0.0.0", "::"}


def _is_local(host: str) -> bool:
    if is_loopback(host) or is_wildcard(host) or host.lower() == socket.gethostname().lower():
        return True
    if (address := ip_address(host)) is None:
        return False
    try:
        with socket.socket(socket.AF_INET if address.version == 4 else socket.AF_INET6) as probe:
            probe.bind((str(address), 0))
    except OSError:
        return False
    return not _binds_anything()


def _binds_anything() -> bool:
    """A host that stands by for a floating address may bind those that it does not have."""
    try:
        with open("/proc/sys/net/ipv4/ip_nonlocal_bind") as setting:
            return setting.read().strip() == "1"
    except OSError:
        return False
