"""Asking a gateway for a table's family TTLs."""

from .codec import I32, STRING, STRUCT, Codec
from .message import SUCCESS, Message
from .methods import THRIFT1, Service
from .values import get, items_of, named_structs, require

_FOREVER = 2**31 - 1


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
