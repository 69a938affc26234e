"""Which rows or tables a write names, and whether its reply settles it."""

import re

from palpatine.config.names import canonical_table

from .codec import MAP, STRING, STRUCT, Steps
from .layout import ATTRIBUTES, ITEM, ROW, TABLE
from .message import IO_ERROR, Message
from .methods import TableWrite
from .reader import Reader
from .templates import marked
from .values import get

_CELL_TTL = b"_ttl"
_MARKS_PER_BREATH = 4096
_ENCODED_REGION = re.compile(rb"[0-9a-f]{32}")
# HBase raises these before it starts on a table operation.
_REFUSALS = re.compile(
    rb"Table(NotFound|NotDisabled|NotEnabled|Exists)Exception|NamespaceNotFoundException"
    rb"|InvalidFamilyOperationException|AccessDeniedException|table does not exist"
    rb"|tableName=[\w:.-]+, state=ENABLED"
)


class Targets:
    def __init__(self) -> None:
        self.rows: dict[bytes, list[bytes]] = {}  # by table
        self.cell_ttls: list[tuple[bytes, float]] = []  # (table, seconds)


def row_targets(call: Message) -> Steps[Targets]:
    """Read a row write's marks. The gateway too takes the last table, where one is named twice."""
    targets, marks = Targets(), call.marks
    table: bytes | None = None
    rows: list[bytes] = []
    ttls: set[float] = set()
    for at in range(0, len(marks) + 1, 4):
        role = marks[at] if at < len(marks) else ITEM
        if role == ROW:
            rows.append(marked(call, at))
        elif role == TABLE:
            table = canonical_table(marked(call, at))
        elif role == ATTRIBUTES:
            if (seconds := _cell_ttl(call, marks[at + 1])) is not None:
                ttls.add(seconds)
        else:
            if table is not None:
                targets.rows.setdefault(table, []).extend(rows)
                targets.cell_ttls += [(table, seconds) for seconds in ttls]
            table, rows, ttls = None, [], set()
        if at and not at % _MARKS_PER_BREATH:
            yield
    return targets


def _cell_ttl(call: Message, start: int) -> float | None:
    reader, found = Reader(call.codec, call.buf, call.start + start), None
    for _ in range(reader.container(MAP)):
        key, value = reader.string(), reader.string()
        if key == _CELL_TTL:
            found = int.from_bytes(value[:8], signed=True) / 1000
    return found


def table_target(call: Message, method: TableWrite) -> bytes | None:
    """Return the table that a call changes, or None if it could be any."""
    fields = call.fields()
    for field_id in method.table if method.qualified else ():
        fields = get(fields, field_id, STRUCT) or {}
    if method.qualified:
        namespace, name = get(fields, 1, STRING), get(fields, 2, STRING)
        return name and canonical_table(namespace + b":" + name if namespace else name)
    name = get(fields, method.table[0], STRING)
    if name is None or (method.or_region and _ENCODED_REGION.fullmatch(name)):
        return None
    return canonical_table(name.partition(b",")[0])


def is_settled(reply: Message) -> bool:
    """Whether nothing can change after this reply. A write that failed may still land."""
    return reply.succeeded() or reply.outcome not in (None, IO_ERROR) or reply.unknown_method


def is_refusal(reply: Message, table: bytes = b"") -> bool:
    """Whether HBase turned a table operation down without starting it.

    Thrift2 may leave the exception's class out, and then says only the table's name or state.
    """
    if reply.outcome != IO_ERROR:
        return False
    said = get(get(reply.fields(), IO_ERROR, STRUCT) or {}, 1, STRING) or b"?"
    return said == table or bool(_REFUSALS.search(said))
