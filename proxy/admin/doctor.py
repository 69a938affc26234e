"""Probing gateways and the feed, to say in plain words what is there and what to change."""

import asyncio
import contextlib
import difflib
import math
from collections.abc import AsyncIterator
from typing import NamedTuple

from palpatine.config.document import ConfigError
from palpatine.config.names import canonical_table, escape
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort, format_duration

from ..calls.router import Router
from ..calls.schemas import UNDESCRIBED
from ..core.metrics import Metrics
from ..core.outlet import Outlet
from ..feed.receiver import Receiver
from ..front.exposure import CURE, exposure
from ..front.ports import Ports
from ..net.budget import Budget
from ..net.clock import clock
from ..net.tls import client_context
from ..process.housekeeping import TICK
from ..upstream.credentials import Credentials
from ..upstream.errors import NotAGateway, Refused, Unproved, UpstreamError
from ..upstream.gateway import Gateway
from ..upstream.gateways import wire_limits
from ..upstream.health import needs
from ..wire.codec import BINARY, STRING, STRUCT, WireError
from ..wire.framing import Foreign
from ..wire.message import SUCCESS, Message
from ..wire.methods import UNIDENTIFIED
from ..wire.schema import family_ttls, names_call, schema_call, table_names
from ..wire.values import get
from ..wire.writes import is_denial
from .meta import tables_in_meta

GOOD, NOTE, BAD = "ok", "note", "problem"
MAX_TABLES = 200  # whose TTLs are looked up
_PATIENCE, _MAX_UNANSWERED = 10.0, 3  # seconds for each call, and how many may use them up
_MAX_COMPLAINT = 300
_MASTER = "Check that the HBase master is up."
_KNOWN_PORTS = {
    2181: "ZooKeeper",
    8080: "HBase's REST server",
    9095: "the gateway's web page",
    16000: "the HBase master",
    16010: "the master's web page",
    16020: "a region server",
    16030: "a region server's web page",
}
_SECURITY = "See docs/security.md."
_USUAL_PORT = "Set upstream.addresses to the port of `hbase thrift` or `hbase thrift2`, often 9090."


class Finding(NamedTuple):
    verdict: str
    text: str
    change: str = ""


async def examine(settings: Settings, wait: float) -> AsyncIterator[Finding]:
    """`wait` is how long to watch an idle connection."""
    transport = "sasl" if settings.upstream.transport == "sasl" else "auto"
    upstream = settings.vary("upstream", protocol="auto", transport=transport).upstream
    services, credentials = set(), Credentials(settings)
    if exposed := exposure(settings):
        yield Finding(NOTE, exposed, CURE)
    for address in dict.fromkeys(upstream.addresses):
        gateway = Gateway(
            address,
            upstream,
            wire_limits(settings),
            Budget(settings.limits),
            client_context(upstream),
            credentials,
        )
        try:
            await gateway.probe()
        except UpstreamError as error:
            yield _no_gateway(gateway, error)
        else:
            yield _speech(gateway, settings)
            if credentials.keytab:
                yield _kerberos(gateway, credentials.keytab.principal)
            if gateway.service is not UNIDENTIFIED:
                services.add(gateway.service)
                async for finding in _tables(gateway, settings):
                    yield finding
                yield await _idle_timeout(gateway, wait)
        finally:
            await gateway.close()
    if len(services) > 1:
        yield Finding(BAD, "The gateways mix Thrift1 and Thrift2.", "Run one proxy for each.")


def _no_gateway(gateway: Gateway, error: UpstreamError) -> Finding:
    address = gateway.address
    usual = _KNOWN_PORTS.get(address.port)
    hint = f" Port {address.port} usually belongs to {usual}." if usual else ""
    if isinstance(error, Refused):
        return Finding(BAD, f"Nothing listens on {address}.{hint}", f"Start it. {_USUAL_PORT}")
    if isinstance(error, Unproved):
        return Finding(BAD, f"{str(error)[0].upper()}{str(error)[1:]}.", _SECURITY)
    heard = error.heard if isinstance(error, NotAGateway) else None
    if heard is Foreign.TLS:
        return Finding(
            BAD, f"{address} speaks TLS.", "Set upstream.tls: true, and upstream.tls_ca."
        )
    if heard is Foreign.HTTP:
        text = f"Wrong port or path: {address} is a web server, and not a Thrift gateway.{hint}"
        return Finding(BAD, text, f"{_USUAL_PORT} If this is it, check upstream.http_path.")
    if str(error).startswith("cannot connect"):
        return Finding(
            BAD, f"The proxy {error}.", "Check the host, any firewall, and upstream.tls."
        )
    text = f"Wrong port: {address} takes connections, but is not an HBase Thrift gateway.{hint}"
    return Finding(BAD, text, f"{_USUAL_PORT} If it wants TLS, set upstream.tls: true.")


def _speech(gateway: Gateway, settings: Settings) -> Finding:
    address, speech, wanted = gateway.address, gateway.speech, settings.upstream
    if speech is None or gateway.service is UNIDENTIFIED:
        return Finding(BAD, f"The {needs(gateway)}.", _SECURITY)
    assert gateway.service
    text = f"{address} serves {gateway.service.name}: {speech.transport} transport, "
    text += f"{speech.dialect.codec.name} protocol."
    if speech.http:
        text += " It is in HTTP mode; clients may reach the proxy by HTTP or by socket."
    found = {"transport": speech.transport, "protocol": speech.dialect.codec.name}
    wrong = [key for key, value in found.items() if getattr(wanted, key) not in ("auto", value)]
    change = " ".join(f"Set upstream.{key} to {found[key]}, or to auto." for key in wrong)
    return Finding(BAD if wrong else GOOD, text, change)


def _kerberos(gateway: Gateway, principal: str) -> Finding:
    guard = gateway.guard
    text = (
        f"It is {guard.principal}, and takes the proxy as {principal}, with {guard.protection!s}."
    )
    if guard.sasl:
        only = "It takes no doAs, so only clients that delegate, or are service_users, are cached."
        return Finding(NOTE, f"{text} {only}", "To cache for every client, run it in HTTP mode.")
    if not guard.takes_do_as:
        change = "Set hbase.thrift.support.proxyuser there."
        return Finding(BAD, f"{text} It takes no doAs, so only service_users are cached.", change)
    return Finding(GOOD, f"{text} Clients' calls will reach it through doAs.")


async def _tables(gateway: Gateway, settings: Settings) -> AsyncIterator[Finding]:
    service, timeout = gateway.service, min(gateway.settings.timeout, _PATIENCE)
    assert service
    try:
        listed = table_names(service, await gateway.call(names_call(service), timeout=timeout))
    except (UpstreamError, WireError) as error:
        text = f"It cannot describe its tables ({error}), and no row is cached until it can."
        yield Finding(BAD, text, _MASTER)
        return
    known = dict.fromkeys(map(canonical_table, listed))
    hidden = []  # HBase lists a table only to a user who has some right to it.
    with contextlib.suppress(UpstreamError, WireError):
        hidden = [name for name in await tables_in_meta(gateway, timeout) if name not in known]
    in_ports = (name for port in settings.ports.values() for name in port.tables)
    named = {n.encode() for n in (*settings.tables, *in_ports) if not n.startswith("hbase:")}
    names = sorted([*known, *hidden], key=lambda name: name not in named)
    ttls, failures = await _describe(gateway, names[: max(MAX_TABLES, len(named))], timeout)
    looked = f"{len(ttls)} of its" if len(ttls) < len(names) else "its"
    expiring = [
        f"{escape(name)} {escape(family)} {format_duration(seconds)}"
        for name, families in ttls.items()
        for family, seconds in families.items()
    ]
    if ttls or not names:
        said = f"{', '.join(expiring)}. Cached rows expire with them" if expiring else "none"
        yield Finding(GOOD, f"Family TTLs in {looked} {len(names)} tables: {said}.")
    # Beside tables that can be cached, one that is hidden and not named may be another team's.
    others = set(hidden) - named if ttls else set()
    groups: dict[tuple[str, str], list[str]] = {}
    for name, cause in failures.items():
        if settings.table(name).cache is not False:
            groups.setdefault((NOTE if name in others else BAD, cause), []).append(escape(name))
    for (verdict, cause), tables in groups.items():
        yield Finding(verdict, f"These tables will not be cached: {', '.join(tables)}.", cause)
    if not names and (settings.kerberos.keytab or settings.upstream.headers_file):
        yield Finding(BAD, "The proxy's own user sees no table.", "Grant it C on those to cache.")
    for absent in sorted(named.difference(names)):
        close = difflib.get_close_matches(escape(absent), map(escape, names), 1)
        change = f"Did you mean {close[0]}?" if close else "Check its name and its namespace."
        text = f"The settings name a table that HBase does not list: {escape(absent)}."
        yield Finding(NOTE, text, change)


async def _describe(
    gateway: Gateway, names: list[bytes], timeout: float
) -> tuple[dict[bytes, dict[bytes, int]], dict[bytes, str]]:
    """Return the family TTLs of the tables that HBase describes, and why not for each other."""
    assert gateway.service
    ttls, failures, unanswered = {}, {}, 0
    for name in names:
        if unanswered >= _MAX_UNANSWERED:
            failures[name] = f"They were not tried, after {unanswered} with no answer. {_MASTER}"
            continue
        try:
            reply = await gateway.call(schema_call(gateway.service, BINARY, name), timeout=timeout)
            if reply.outcome == SUCCESS:
                ttls[name] = family_ttls(gateway.service, reply)
            elif is_denial(reply):
                failures[name] = f"{UNDESCRIBED}."
            elif not reply.unknown_method:  # Such a gateway's rows are cached within max_age.
                failures[name] = f"HBase will not describe them: {_complaint(reply)}"
        except WireError as error:
            failures[name] = f"Their description cannot be read: {error}."
        except UpstreamError as error:
            unanswered += 1
            failures[name] = f"They were not described: {error}. {_MASTER}"
    return ttls, failures


def _complaint(reply: Message) -> str:
    """The first line of an exception, be it HBase's or Thrift's own. Raises WireError."""
    fields = reply.fields()
    inner = [value for kind, value in fields.values() if kind == STRUCT]
    said = get(inner[0] if inner else fields, 1, STRING) or b"it gave no reason"
    return ascii(said.decode(errors="replace").partition("\n")[0][:_MAX_COMPLAINT])[1:-1]


async def _idle_timeout(gateway: Gateway, wait: float) -> Finding:
    ours, deadline = gateway.settings.idle_timeout, clock() + wait
    if gateway.speech and gateway.speech.http:
        return Finding(NOTE, "Its idle timeout is not known: that is not probed over HTTP.")
    with contextlib.suppress(UpstreamError):  # This leaves a connection idle from now.
        await gateway.call(Message.call(BINARY, b"getThriftServerType", {}), timeout=2)
    while math.isinf(theirs := gateway.closes_idle_after) and clock() < deadline:
        await asyncio.sleep(TICK)
    if math.isinf(theirs):
        text = f"Its idle timeout is not known, but is over {format_duration(wait)}."
        if wait >= ours:
            return Finding(GOOD, f"{text} That is above upstream.idle_timeout.")
        return Finding(NOTE, f"{text} HBase's default is 60s; --wait 90s would find it.")
    text = f"It closes idle connections after {format_duration(round(theirs, 1))}."
    if theirs > 1.1 * ours:
        return Finding(GOOD, text)
    return Finding(
        BAD, text, f"Set upstream.idle_timeout to {format_duration(round(theirs / 2, 1))}."
    )


def feed_finding(problem: str | None, senders: int) -> Finding:
    if problem is None:
        return Finding(GOOD, f"The feed is healthy, from {senders} senders.")
    change = "Check that every region server loads the jar, names this proxy, and has its secret."
    text = f"The feed is not healthy, so some or all reads bypass the cache: {problem}."
    return Finding(BAD, text, change)


async def hear_feed(settings: Settings, wait: float) -> Finding:
    """Stand in for a proxy that is not running."""
    metrics, address = Metrics(), settings.feed.address
    receiver = Receiver(settings, Router(settings, metrics, Outlet()).changes)
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(receiver.close)
        if address and (taken := await _listen(receiver, address, stack)):
            return Finding(
                BAD, taken, "If a proxy has that port, give its admin port with --admin."
            )
        if settings.redis.url:
            from ..feed.bus import Bus

            stack.push_async_callback(Bus(settings, receiver).stop)
        watch, deadline = receiver.watch, clock() + wait
        while watch.problem and clock() < deadline:
            await asyncio.sleep(TICK)
            watch.review(clock())
        return feed_finding(
            watch.problem and (receiver.refusal or watch.problem), len(watch.senders)
        )


async def _listen(receiver: Receiver, address: HostPort, stack: contextlib.AsyncExitStack) -> str:
    ports = Ports(address)
    stack.callback(ports.release)
    try:
        await receiver.listen(ports.open("feed", address))
    except ConfigError as error:
        return f"{error}."
    return ""
