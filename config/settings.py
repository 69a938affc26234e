"""Every setting, with its type and default. `palpatine.yaml` says what each one does."""

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from .installation import pip_line
from .modes import Coherence, Mode
from .units import (
    Address,
    Duration,
    File,
    Folder,
    GatewayAddress,
    HostName,
    HostPort,
    Secret,
    Share,
    Size,
    TableName,
    check_redis_url,
    format_duration,
    off_is_none,
    off_is_zero,
    switch,
)

KB, MB = 2**10, 2**20
MAX_WORKERS = 64
# Dotted keys that a release had and that now do nothing, each with the reason. They are accepted.
RETIRED: dict[str, str] = {}


def _word(value: Any) -> Any:
    """Forgive case, underscores, and YAML's other spellings of `off`."""
    return "off" if switch(value) is False else str(value).strip().lower().replace("_", "-")


def _model_file(value: Any) -> Any:
    if switch(value) or str(value).strip().lower() in ("auto", ""):
        return "auto"
    return "off" if switch(value) is False else value


def _several(value: Any) -> Any:
    return [part for part in value.split(",") if part.strip()] if isinstance(value, str) else value


OrOff, OrZero = BeforeValidator(off_is_none), BeforeValidator(off_is_zero)
Word = BeforeValidator(_word)
Heuristic = Annotated[Literal["off", "fetch-all", "top-n", "progressive", "adaptive"], Word]
Policy = Annotated[Literal["lru", "s3-fifo", "association", "decision-tree", "evolution"], Word]
Qop = Annotated[Literal["auto", "auth", "auth-int", "auth-conf"], Word]
HeaderName = Annotated[str, AfterValidator(lambda name: name.strip().lower())]
Count = Annotated[int, Field(ge=1)]
Period = Annotated[Duration, Field(gt=0)]
Fraction = Annotated[Share, Field(le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    # The key that a bare value stands for, as in `listen: 0.0.0.0:9190`.
    shorthand: ClassVar[str | None] = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if cls.shorthand and isinstance(value, str | list):
            return {cls.shorthand: value}
        return value


class Certified(Section):
    tls_cert: Annotated[File | None, OrOff] = None
    tls_key: Annotated[File | None, OrOff] = None

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key is set, so tls_cert must be too")
        return self


class Listen(Certified):
    shorthand = "address"
    address: Address = HostPort("127.0.0.1", 9190)
    http: bool = True
    http_hosts: Annotated[tuple[HostName, ...], BeforeValidator(_several)] = ()
    neutral_headers: Annotated[tuple[HeaderName, ...], BeforeValidator(_several)] = ()
    tls_client_ca: Annotated[File | None, OrOff] = None

    @model_validator(mode="after")
    def _client_certificates_need_tls(self) -> Self:
        if self.tls_client_ca and not self.tls_cert:
            raise ValueError("tls_client_ca is set, so tls_cert must be too")
        return self


class Admin(Section):
    shorthand = "address"
    address: Address = HostPort("127.0.0.1", 9191)
    token: Secret | None = None


class Upstream(Certified):
    shorthand = "addresses"
    addresses: Annotated[
        tuple[GatewayAddress, ...], BeforeValidator(_several), Field(min_length=1)
    ] = (HostPort("127.0.0.1", 9090),)
    protocol: Annotated[Literal["auto", "binary", "compact"], Word] = "auto"
    transport: Annotated[Literal["auto", "unframed", "framed", "http", "sasl"], Word] = "auto"
    http_path: Annotated[str, Field(pattern=r"^/\S*$")] = "/"
    headers_file: Annotated[File | None, OrOff] = None
    tls: bool = False
    tls_ca: Annotated[File | None, OrOff] = None
    timeout: Period = 60
    ddl_timeout: Period = 600
    connect_timeout: Period = 2
    idle_timeout: Period = 30
    health_interval: Period = 1
    pool: Count = 128
    prefetch_pool: Count = 8
    scanner_idle: Period = 600
    scanner_grace: Duration = 600

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.tls_ca or self.tls_cert) and not self.tls:
            raise ValueError("a certificate is set but tls is off; add tls: true")
        return self


def _check_principal(name: str) -> str:
    if not re.fullmatch(r"[^\s@]+@[^\s@]+", name := name.strip()):
        raise ValueError(f"{name!r} is not a whole principal; write one like app/host@EXAMPLE.COM")
    return name


class Kerberos(Section):
    shorthand = "keytab"
    keytab: Annotated[File | None, OrOff] = None
    principal: str | None = None
    gateway_principal: str | None = None
    qop: Qop = "auto"
    gateway_qop: Qop = "auto"
    service_users: Annotated[
        tuple[Annotated[str, AfterValidator(_check_principal)], ...], BeforeValidator(_several)
    ] = ()

    @model_validator(mode="after")
    def _needs_a_keytab(self) -> Self:
        if self.keytab and find_spec("gssapi") is None:
            raise ValueError(
                "Kerberos needs the gssapi package. Install Kerberos's headers (on Debian, "
                f"libkrb5-dev), and then run: {pip_line('kerberos')}"
            )
        for name, field in type(self).model_fields.items():
            if not self.keytab and getattr(self, name) != field.default:
                raise ValueError(f"{name} is set, so keytab must be too")
        return self


def _check_installed(policy: str) -> str:
    if policy == "decision-tree" and find_spec("sklearn") is None:
        raise ValueError(f"decision-tree needs the `tree` extra. Run: {pip_line('tree')}")
    return policy


class Cache(Section):
    shorthand = "size"
    size: Annotated[Size, OrZero] = 256 * MB
    max_age: Duration = 60
    coherence: Coherence = Mode("immediate")
    policy: Annotated[Policy, AfterValidator(_check_installed)] = "s3-fifo"
    prefetch_share: Fraction = 0.1
    scan_share: Annotated[Fraction, OrZero] = 0.05
    max_row: Size = 4 * MB
    write_quarantine: Duration = 60
    audit: Annotated[Fraction, OrZero] = 0.0001


class Eviction(Section):
    support: Fraction = 0.0001
    confidence: Fraction = 0.2
    period: Period = 60
    periods: Annotated[int, Field(ge=3, le=100)] = 12
    frequent: Annotated[Fraction, Field(gt=0)] = 0.0002
    test: Annotated[Literal["delta", "regression"], Word] = "delta"
    alpha: Share = 0.75
    beta: Fraction = 0.35
    gamma: Share = 0.75
    zeta: Share = 0.8


class Feed(Section):
    shorthand = "address"
    address: Annotated[Address | None, OrOff] = None
    secret: Secret | None = None
    timeout: Annotated[Duration, Field(ge=1)] = 2
    required: bool = False

    @model_validator(mode="after")
    def _needs_a_secret(self) -> Self:
        if self.address and not self.secret:
            raise ValueError("address is set, so secret must be too")
        return self


class Redis(Section):
    shorthand = "url"
    url: Annotated[Annotated[Secret, AfterValidator(check_redis_url)] | None, OrOff] = None
    password: Secret | None = None
    tls_ca: Annotated[File | None, OrOff] = None
    prefix: Annotated[str, Field(pattern=r"^\S+$")] = "palpatine"
    stream_length: Annotated[int, Field(ge=100)] = 100_000
    peer_timeout: Period = 10


class Port(Section):
    """Another listening port on the same cache, for clients that can bear other staleness."""

    shorthand = "coherence"
    coherence: Coherence | None = None
    tables: dict[TableName, Coherence] = {}


class Prefetch(Section):
    shorthand = "heuristic"
    heuristic: Heuristic = "adaptive"
    top_n: Count = 5
    levels: Count = 2
    batch: Count = 32
    min_precision: Fraction = 0.15
    budget: Share = 0.35
    cell_values: bool = True
    warm_rows: Annotated[int, Field(ge=0)] = 100_000
    warm_rate: Count = 5000


class Step(Section):
    """One read in a sequence that the operator lists."""

    table: TableName
    row: str | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(_several)] | None = None


def _check_sequence(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    if len(steps) < 2:
        raise ValueError("a sequence needs two reads or more")
    if steps[0].row is None and steps[0].columns is None:
        raise ValueError("the first read of a sequence needs a row or columns")
    return steps


class Mining(Section):
    interval: Annotated[Duration, OrZero] = 10
    log_size: Annotated[int, Field(ge=0)] = 0
    once: bool = False
    cpu: Annotated[Fraction, Field(gt=0)] = 0.05
    session_gap: Period = 1
    window: Count = 200_000
    memory: Annotated[Size, Field(ge=96 * MB)] = 512 * MB
    queue: Annotated[Size, Field(ge=KB)] = 4 * MB
    min_length: Annotated[int, Field(ge=2)] = 3
    max_length: Annotated[int, Field(ge=2, le=64)] = 15
    support_start: Annotated[Fraction, Field(gt=0)] = 0.5
    support_floor: Annotated[Fraction, Field(gt=0)] = 0.0001
    support_step: Annotated[Share, Field(gt=0, lt=1)] = 0.5
    enough: Count = 2000
    max_patterns: Count = 10_000
    sequences: tuple[Annotated[tuple[Step, ...], AfterValidator(_check_sequence)], ...] = ()
    model_size: Size = 24 * MB
    model_file: Annotated[str, BeforeValidator(_model_file)] = "auto"

    @property
    def spare_memory(self) -> int:
        """What the interpreter leaves."""
        return self.memory - 64 * MB

    @model_validator(mode="after")
    def _ranges_are_in_order(self) -> Self:
        if self.min_length > self.max_length:
            raise ValueError("min_length is above max_length")
        if self.support_floor > self.support_start:
            raise ValueError("support_floor is above support_start")
        return self


class Trace(Section):
    shorthand = "directory"
    directory: Annotated[Folder | None, OrOff] = None
    file_size: Annotated[Size, Field(ge=KB)] = 16 * MB
    max_size: Annotated[Size, Field(ge=4 * KB)] = 1024 * MB
    hash_keys: bool = False


class Limits(Section):
    message: Annotated[Size, Field(ge=KB, lt=2**31)] = 256 * MB
    nesting: Annotated[int, Field(ge=8, le=128)] = 64
    buffers: Annotated[Size, Field(ge=MB)] = 512 * MB
    receive_timeout: Period = 60
    container: Count = 10_000_000
    connections: Count = 10_000
    pipeline: Count = 1000
    batch_rows: Count = 1000
    scanners: Count = 100_000


class Table(Section):
    """Whatever is left out follows the general setting."""

    cache: bool = True
    max_age: Duration | None = None
    coherence: Coherence | None = None
    heuristic: Heuristic | None = None


class Settings(Section):
    mode: Annotated[Literal["serve", "observe"], Word] = "serve"
    listen: Listen = Listen()
    admin: Admin = Admin()
    upstream: Upstream = Upstream()
    kerberos: Kerberos = Kerberos()
    cache: Cache = Cache()
    eviction: Eviction = Eviction()
    prefetch: Prefetch = Prefetch()
    mining: Mining = Mining()
    trace: Trace = Trace()
    limits: Limits = Limits()
    feed: Feed = Feed()
    redis: Redis = Redis()
    ports: dict[Address, Port] = {}
    tables: dict[TableName, Table] = {}
    workers: Annotated[int, Field(ge=1, le=MAX_WORKERS)] = 1
    drain_timeout: Duration = 20
    log_level: Annotated[Literal["debug", "info", "warning", "error"], Word] = "info"

    @property
    def feed_enabled(self) -> bool:
        return bool(self.feed.address or self.redis.url)

    @property
    def taps(self) -> bool:
        """Whether anything wants to hear of every access."""
        return self.mode == "observe" or self.trace.directory is not None

    @property
    def staleness_bound(self) -> str:
        """How soon changes made behind the proxy show, to end a sentence that says so."""
        mode, feed = self.cache.coherence, self.feed
        reported = f"as the feed reports them, within {format_duration(feed.timeout)} at worst"
        aged = f"within {format_duration(self.cache.max_age)} (cache.max_age)"
        others = self.ports or any(t.coherence or t.max_age for t in self.tables.values())
        if mode.name == "strict":
            bound = "show at once, since they wait for this proxy"
        elif mode.name != "immediate":
            bound = f"show as the mode `{mode}` allows"
        elif feed.address or feed.required:
            bound = f"show {reported}"
        elif self.redis.url:
            bound = f"show {reported}; those that no proxy or coprocessor reports, {aged}"
        else:
            bound = f"show {aged}: there is no feed"
        return bound + ("; some tables or ports have their own bounds" if others else "")

    def vary(self, section: str, **values: object) -> Self:
        """Return a copy with some values changed, and not checked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    def coherence(self, table: bytes, port: HostPort | None) -> Mode:
        """The port's choice comes before the table's. None is the main port."""
        own = self.ports.get(port) if port else None
        chosen = own and (own.tables.get(table.decode(errors="replace")) or own.coherence)
        return chosen or self.table(table).coherence or self.cache.coherence

    def strict(self, table: bytes) -> bool:
        """Whether a table is read in that mode on any port."""
        return any(self.coherence(table, port).name == "strict" for port in (None, *self.ports))

    def max_age(self, table: bytes) -> float:
        own = self.table(table).max_age
        return self.cache.max_age if own is None else own

    def table(self, name: bytes) -> Table:
        return self.tables.get(name.decode(errors="replace"), _NO_OVERRIDES)

    def heuristic(self, table: bytes) -> str:
        return self.table(table).heuristic or self.prefetch.heuristic

    @property
    def heuristics(self) -> set[str]:
        """The heuristics in use on any table."""
        chosen = {table.heuristic for table in self.tables.values()} | {self.prefetch.heuristic}
        return {name for name in chosen if name and name != "off"}

    @property
    def model_path(self) -> Path | None:
        name = self.mining.model_file
        if name == "off":
            return None
        if name != "auto":
            return Path(name).expanduser().absolute()
        state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
        gateway = self.upstream.addresses[0]
        name = f"{gateway.host}-{gateway.port}-{self.listen.address.port}.model"
        return state / "palpatine" / name.replace(":", "_")


_NO_OVERRIDES = Table()
