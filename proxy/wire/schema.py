"""Asking a gateway for its tables, and their family TTLs."""

from palpatine.config.names import canonical_table

from .codec import BINARY, BOOL, I32, STRING, STRUCT, Codec, WireError
from .message import SUCCESS, Message
from .methods import THRIFT1, Service
from .values import decode, get, items_of, named_structs, require

_FOREVER = 2**31 - 1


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


def family_ttls(service: Service, reply: Message) -> dict[bytes, int]:
    """Return seconds by family, for the families that expire. Raises WireError."""
    if service is THRIFT1:
        families, ttl_field = [family for _, family in named_structs(reply.fields(), SUCCESS)], 9
    else:
        families, ttl_field = items_of(require(reply.fields(), SUCCESS, STRUCT), 2, STRUCT), 13
    ttls = {require(f, 1, STRING).rstrip(b":"): get(f, ttl_field, I32) or 0 for f in families}
    return {family: ttl for family, ttl in ttls.items() if 0 < ttl < _FOREVER}
