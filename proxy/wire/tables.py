"""Which table a call is for, whatever its method."""

from palpatine.config.names import canonical_table

from .codec import STRING, WireError
from .layout import TABLE
from .message import Message
from .reader import Reader
from .templates import marked

_MAX_NAME = 512  # HBase's are shorter.


def table_in(call: Message) -> bytes:
    """Return the first that it names, or nothing. It decides whose turn it is, and no answer."""
    reader, name = Reader(call.codec, call.buf, call.start), b""
    try:
        if reader.field(0) == STRING and reader.field_id == 1:
            name = reader.raw(min(reader.length(), _MAX_NAME))
        elif TABLE in (roles := call.marks[:64:4]):
            name = marked(call, 4 * roles.index(TABLE))[:_MAX_NAME]
    except WireError:
        pass
    return canonical_table(name)
