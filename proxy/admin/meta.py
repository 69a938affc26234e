"""Listing tables from hbase:meta. Every user may read that, while HBase's own list is filtered."""

from ..upstream.gateway import Gateway
from ..wire.codec import BINARY, I32, LIST, STRING, STRUCT, WireError
from ..wire.message import SUCCESS, Message
from ..wire.methods import THRIFT1
from ..wire.values import Struct, items_of, require

MAX_LISTED = 10_000
# Each table has one row with this cell, and the row's key is the table's name.
_FAMILY, _QUALIFIER = b"table", b"state"


async def tables_in_meta(gateway: Gateway, timeout: float) -> list[bytes]:
    """Return up to MAX_LISTED of the users' tables. Raises UpstreamError or WireError."""

    async def ask(method: bytes, arguments: Struct) -> Struct:
        reply = await gateway.call(Message.call(BINARY, method, arguments), timeout=timeout)
        if reply.outcome != SUCCESS:
            raise WireError("the gateway answered with an error")
        return reply.fields()

    meta, most = (STRING, b"hbase:meta"), (I32, MAX_LISTED)
    if gateway.service is THRIFT1:
        columns = LIST, (STRING, [b"%b:%b" % (_FAMILY, _QUALIFIER)])
        opened = await ask(b"scannerOpen", {1: meta, 2: (STRING, b""), 3: columns})
        scanner = I32, require(opened, SUCCESS, I32)
        rows = await ask(b"scannerGetList", {1: scanner, 2: most})
        await gateway.call(Message.call(BINARY, b"scannerClose", {1: scanner}), timeout=timeout)
    else:
        scan = {3: (LIST, (STRUCT, [{1: (STRING, _FAMILY), 2: (STRING, _QUALIFIER)}]))}
        rows = await ask(b"getScannerResults", {1: meta, 2: (STRUCT, scan), 3: most})
    names = [require(row, 1, STRING) for row in items_of(rows, SUCCESS, STRUCT)]
    return [name for name in names if not name.startswith(b"hbase:")]
