"""Values as people write them: `256MB`, `30s`, `10%`, `host:9090`."""

import math
import os
import re
from ipaddress import IPv4Address, IPv6Address
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BeforeValidator,
    FilePath,
    PlainSerializer,
    PlainValidator,
    SecretStr,
)

from .names import canonical_table, is_table_name
from .redis_url import parse_redis_url

_QUANTITY = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z%]*)")
_SWITCHES = dict.fromkeys(("on", "true", "yes", "enabled"), True) | dict.fromkeys(
    ("off", "false", "no", "none", "disabled"), False
)
_THRIFT_PORT = 9090
_BYTES = {"TB": 2**40, "GB": 2**30, "MB": 2**20, "KB": 2**10, "B": 1}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_SIZE_UNITS: dict[str, float] = {"": 1, "byte": 1, "bytes": 1} | {
    spelling.lower(): factor
    for unit, factor in _BYTES.items()
    for spelling in (unit, unit[0], unit[0] + "i", unit[0] + "iB")
}
_TIME_UNITS: dict[str, float] = {"": 1, **_SECONDS} | {
    word + plural: _SECONDS[unit]
    for unit, words in {
        "ms": "msec millisecond",
        "s": "sec second",
        "m": "min minute",
        "h": "hr hour",
        "d": "day",
    }.items()
    for word in words.split()
    for plural in ("", "s")
}


def switch(value: Any) -> bool | None:
    """What a word for on or off says, and None for any other value."""
    return _SWITCHES.get(str(value).strip().lower())


def off_is_none(value: Any) -> Any:
    return None if value == "" or switch(value) is False else value


def off_is_zero(value: Any) -> Any:
    return 0 if switch(value) is False else value


def _quantity(value: Any, units: dict[str, float], example: str) -> float:
    if isinstance(value, int | float) and value >= 0:
        return value
    found = _QUANTITY.fullmatch(str(value).strip().lower())
    if not found or found[2] not in units or math.isinf(float(found[1]) * units[found[2]]):
        raise ValueError(f"{value!r} is not {example}")
    return float(found[1]) * units[found[2]]


def parse_size(value: Any) -> int:
    return int(_quantity(value, _SIZE_UNITS, "a size; write one like 256MB or 1.5GiB"))


def parse_duration(value: Any) -> float:
    example, text = "a duration; write one like 500ms, 30s or 1h30m", str(value).strip().lower()
    parts = _QUANTITY.findall(text)
    factors = [_TIME_UNITS.get(unit or "none", 0) for _, unit in parts]
    in_order = all(larger > smaller > 0 for larger, smaller in pairwise(factors))
    if len(parts) > 1 and in_order and not _QUANTITY.sub("", text).strip():
        return sum(_quantity("".join(part), _TIME_UNITS, example) for part in parts)
    return _quantity(value, _TIME_UNITS, example)


def parse_share(value: Any) -> float:
    return round(_quantity(value, {"": 1, "%": 0.01}, "a share; write one like 10% or 0.1"), 12)


def format_size(size: int) -> str:
    return next((f"{size // f}{u}" for u, f in _BYTES.items() if size and not size % f), "0")


def format_duration(seconds: float) -> str:
    if 0 < seconds < 1:
        return f"{seconds * 1000:.10g}ms"
    for unit in "dhm":
        if seconds > 60 and not seconds % _SECONDS[unit]:
            return f"{seconds / _SECONDS[unit]:.10g}{unit}"
    return f"{seconds:.10g}s"


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: Any) -> HostPort:
    if isinstance(value, HostPort):
        return value
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", str(value).strip())
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError(f"{value!r} is not an address; write one like 127.0.0.1:9090")
    return HostPort(found[1] or found[2], int(found[3]))


def parse_gateway(value: Any) -> HostPort:
    """A host alone has the port that HBase's gateways have by default."""
    host = value.strip() if isinstance(value, str) and switch(value) is None else ""
    if re.fullmatch(r"([\w-]+\.)*[A-Za-z][\w-]*\.?|\[[\w:.]+\]|\d+(\.\d+){3}", host):
        return parse_address(f"{host}:{_THRIFT_PORT}")
    return parse_address(value)


def _home(value: Any) -> Any:
    return os.path.expanduser(value) if isinstance(value, str) else value


def _folder(value: Any) -> Any:
    if switch(value):
        raise ValueError(f"{value!r} names no folder; give one, like /var/lib/palpatine/traces")
    # So that ./off is not printed as off.
    return _home(value) if switch(os.path.normpath(str(value))) is None else os.path.abspath(value)


def ip_address(host: str) -> IPv4Address | IPv6Address | None:
    """None for a name."""
    try:
        address = IPv6Address(host) if ":" in host else IPv4Address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def is_wildcard(host: str) -> bool:
    return bool((address := ip_address(host)) and address.is_unspecified)


def _host_name(value: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name := value.strip().lower().removesuffix(".")):
        raise ValueError(f"{value!r} is not a host's name; write one like hbase.test, with no port")
    return name


def _table(value: str) -> str:
    if not is_table_name(value.encode(errors="replace")):
        raise ValueError(f"{value!r} is not a table name; write one like users or ns:users")
    return canonical_table(value.encode()).decode()


def read_secret(value: Any) -> Any:
    source, _, name = str(value).partition(":")
    if source == "env":
        if not os.environ.get(name := name.strip()):
            raise ValueError(f"the environment variable {name} is not set")
        return os.environ[name].rstrip("\r\n")
    if source == "file":
        try:
            secret = Path(_home(name.strip())).read_text(encoding="utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            raise ValueError(f"cannot read {name} as text: {type(error).__name__}") from None
        if not secret:
            raise ValueError(f"{name} is empty")
        return secret
    return value.rstrip("\r\n") if isinstance(value, str) else value


def check_redis_url(url: SecretStr) -> SecretStr:
    parse_redis_url(url.get_secret_value())
    return url


Size = Annotated[int, BeforeValidator(parse_size), PlainSerializer(format_size)]
Duration = Annotated[float, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Share = Annotated[
    float,
    BeforeValidator(parse_share),
    PlainSerializer(lambda share: f"{share * 100:.10f}".rstrip("0").rstrip(".") + "%"),
]
Address = Annotated[HostPort, PlainValidator(parse_address), PlainSerializer(str)]
GatewayAddress = Annotated[HostPort, PlainValidator(parse_gateway), PlainSerializer(str)]
File = Annotated[FilePath, BeforeValidator(_home)]
Folder = Annotated[Path, BeforeValidator(_folder)]
HostName = Annotated[str, AfterValidator(_host_name)]
TableName = Annotated[str, AfterValidator(_table)]
# Written in place, or as `env:NAME` or `file:PATH`. It prints as asterisks.
Secret = Annotated[SecretStr, BeforeValidator(read_secret)]
