"""Asking a gateway for a table's family TTLs."""

from .codec import I32, LIST, MAP, STRING, STRUCT, Codec, WireError
from .message import SUCCESS, Message
from .methods import THRIFT1, Service
from .values import Struct, get

_FOREVER = 2**31 - 1


def schema_call(service: Service, codec: Codec, table: bytes) -> Message:
    if service is THRIFT1:
        return Message.call(codec, b"getColumnDescriptors", {1: (STRING, table)})
    namespace, _, qualifier = table.rpartition(b":")
    name = {1: (STRING, namespace or b"default"), 2: (STRING, qualifier)}
    return Message.call(codec, b"getTableDescriptor", {1: (STRUCT, name)})


def family_ttls(service: Service, reply: Message) -> dict[bytes, int]:
    """Return seconds by family, for the families that expire. Raises WireError."""
    result = get(reply.fields(), SUCCESS, MAP if service is THRIFT1 else STRUCT)
    if result is None:
        raise WireError("the reply holds no table description")
    families: list[Struct]
    if service is THRIFT1:
        families, ttl_field = [descriptor for _, descriptor in result[2]], 9
    else:
        families, ttl_field = (get(result, 2, LIST) or (STRUCT, []))[1], 13
    ttls = {get(f, 1, STRING).rstrip(b":"): get(f, ttl_field, I32) or 0 for f in families}
    return {family: ttl for family, ttl in ttls.items() if 0 < ttl < _FOREVER}
