"""Which rows or tables a write names, and whether its reply settles it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from palpatine.config.names import canonical_table

from .codec import STRING, STRUCT, Steps
from .message import IO_ERROR, Message
from .methods import Path, RowWrite, TableWrite
from .values import Selection, get, select

_CELL_TTL = b"_ttl"
_ENCODED_REGION = re.compile(rb"[0-9a-f]{32}")
# HBase raises these before it starts on a table operation.
_REFUSALS = re.compile(
    rb"Table(NotFound|NotDisabled|NotEnabled|Exists)Exception|NamespaceNotFoundException"
    rb"|InvalidFamilyOperationException|AccessDeniedException|table does not exist"
)


@dataclass(slots=True)
class RowTargets:
    rows: dict[bytes, list[bytes]] = field(default_factory=dict)  # by table
    cell_ttls: set[tuple[bytes, float]] = field(default_factory=set)  # (table, seconds)


@cache
def _selection(method: RowWrite) -> Selection:
    leaves: list[tuple[Path, bytes | None]] = [(p, None) for p in (method.table, *method.rows)]
    if method.attributes:
        leaves.append((method.attributes, _CELL_TTL))
    root: dict[int, Any] = {}
    for path, leaf in leaves:
        node = root
        for field_id in (method.each + path)[:-1]:
            node = node.setdefault(field_id, {})
        node[path[-1]] = leaf
    return root


def _at(node: Any, path: Path) -> Iterator[Any]:
    if isinstance(node, list):
        for item in node:
            yield from _at(item, path)
    elif not path:
        yield node
    elif isinstance(node, dict) and path[0] in node:
        yield from _at(node[path[0]], path[1:])


def row_targets(call: Message, method: RowWrite) -> Steps[RowTargets]:
    """The gateway skips a field of the wrong type, so such a field names nothing here either."""
    args, _ = yield from select(call.codec, call.buf, call.start, _selection(method))
    targets = RowTargets()
    seen = 0
    for part in _at(args, method.each):
        name = next(_at(part, method.table), None)
        if not isinstance(name, bytes):
            continue
        table = canonical_table(name)
        rows = targets.rows.setdefault(table, [])
        for path in method.rows:
            for row in _at(part, path):
                seen += 1
                if not seen % 256:
                    yield 0
                if isinstance(row, bytes):
                    rows.append(row)
        for ttl in _at(part, method.attributes) if method.attributes else ():
            targets.cell_ttls.add((table, int.from_bytes(ttl[:8], signed=True) / 1000))
    return targets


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
    return reply.outcome not in (None, IO_ERROR) or reply.unknown_method


def is_refusal(reply: Message) -> bool:
    """Whether HBase turned a table operation down without starting it."""
    return reply.outcome == IO_ERROR and bool(_REFUSALS.search(reply.buf, reply.start))
