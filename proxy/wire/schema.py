"""Asking a gateway for its tables, their families and their regions."""

from typing import NamedTuple

from palpatine.config.names import canonical_table

from .codec import BINARY, BOOL, I32, STRING, STRUCT, Codec, Steps, WireError
from .message import SUCCESS, Message
from .methods import THRIFT1, Service
from .shapes import listed_structs
from .values import Struct, decode, get, items_of, named_structs, require

_FOREVER = 2**31 - 1
_KEEPS_DELETED = (1, 2)  # TKeepDeletedCells: TRUE and TTL
_REGIONS_PER_BREATH = 128


class Schema(NamedTuple):
    """What the cache must know of a table's families."""

    ttls: dict[bytes, int]
    keep_all: frozenset[bytes] = frozenset()
    unstable: frozenset[bytes] = frozenset()


def names_call(service: Service) -> Message:
    if service is THRIFT1:
        return Message.call(BINARY, b"getTableNames", {})
    return Message.call(BINARY, b"getTableNamesByPattern", {1: (STRING, b".*"), 2: (BOOL, False)})


def table_names(service: Service, reply: Message) -> list[bytes]:
    """Raises WireError."""
    if reply.outcome != SUCCESS:
        raise WireError("the gateway answered with an error")
    fields = decode(reply.codec, reply.buf, reply.start)
    if service is THRIFT1:
        return items_of(fields, SUCCESS, STRING)
    return [
        canonical_table(b"%b:%b" % (get(name, 1, STRING) or b"", require(name, 2, STRING)))
        for name in items_of(fields, SUCCESS, STRUCT)
    ]


def schema_call(service: Service, codec: Codec, table: bytes) -> Message:
    if service is THRIFT1:
        return Message.call(codec, b"getColumnDescriptors", {1: (STRING, table)})
    namespace, _, qualifier = table.rpartition(b":")
    name = {1: (STRING, namespace or b"default"), 2: (STRING, qualifier)}
    return Message.call(codec, b"getTableDescriptor", {1: (STRUCT, name)})


def schema_in(service: Service, reply: Message) -> Schema:
    """Raises WireError."""
    ttls, keep_all = family_ttls(service, reply), keeping_all(service, reply)
    # A deleted version that is kept counts towards VERSIONS and MIN_VERSIONS in a flush, but not
    # in a read. Thrift1's descriptors do not say whether they are kept.
    modes = {} if service is THRIFT1 else _by_family(service, reply, 9)
    keep_deleted = frozenset(family for family, mode in modes.items() if mode in _KEEPS_DELETED)
    return Schema(ttls, keep_all, keep_deleted - keep_all.difference(ttls))


def family_ttls(service: Service, reply: Message) -> dict[bytes, int]:
    """Return seconds by family, for the families that expire. Raises WireError."""
    ttls = _by_family(service, reply, 9 if service is THRIFT1 else 13)
    return {family: ttl for family, ttl in ttls.items() if 0 < ttl < _FOREVER}


def keeping_all(service: Service, reply: Message) -> frozenset[bytes]:
    """Return the families that keep any number of versions. Raises WireError."""
    versions = _by_family(service, reply, 2 if service is THRIFT1 else 10)
    return frozenset(family for family, most in versions.items() if most == _FOREVER)


def regions_call(service: Service, table: bytes) -> Message:
    name = b"getTableRegions" if service is THRIFT1 else b"getAllRegionLocations"
    return Message.call(BINARY, name, {1: (STRING, table)})


def region_starts(service: Service, reply: Message) -> Steps[list[bytes]]:
    """Return them in order, the first region's empty one included. Raises WireError."""
    if reply.outcome != SUCCESS:
        raise WireError("the gateway answered with an error")
    starts = set()
    for count, item in enumerate((yield from listed_structs(reply)), 1):
        region = decode(reply.codec, item)
        if service is THRIFT1:
            starts.add(get(region, 1, STRING) or b"")
        else:
            starts.add(get(require(region, 2, STRUCT), 3, STRING) or b"")
        if not count % _REGIONS_PER_BREATH:
            yield
    if b"" not in starts:
        raise WireError("the table has no first region")
    return sorted(starts)


def _by_family(service: Service, reply: Message, field_id: int) -> dict[bytes, int]:
    families: list[Struct]
    if service is THRIFT1:
        families = [family for _, family in named_structs(reply.fields(), SUCCESS)]
    else:
        families = items_of(require(reply.fields(), SUCCESS, STRUCT), 2, STRUCT)
    return {require(f, 1, STRING).rstrip(b":"): get(f, field_id, I32) or 0 for f in families}
