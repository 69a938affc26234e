"""What can be told from a filter string without running it. HBase alone ever runs one."""

import re
from functools import lru_cache
from typing import NamedTuple

# These judge each cell by its own key.
_BY_KEY = frozenset(
    b"KeyOnlyFilter PrefixFilter RowFilter InclusiveStopFilter FamilyFilter QualifierFilter "
    b"ColumnPrefixFilter MultipleColumnPrefixFilter ColumnRangeFilter".split()
)
# These take the first of what they are given.
_FIRST = frozenset([b"FirstKeyOnlyFilter", b"PageFilter"])
# HBase's other filters, but for TimestampsFilter and DependentColumnFilter, which go by time.
_BY_CONTENT = frozenset(
    b"ColumnPaginationFilter ValueFilter ColumnValueFilter SingleColumnValueFilter "
    b"SingleColumnValueExcludeFilter ColumnCountGetFilter".split()
)
# With these, and with the operator WHILE, a row's fate depends on the rows before it in its region.
_STATEFUL = frozenset([b"PageFilter", b"ColumnCountGetFilter"])
_KNOWN = _BY_KEY | _FIRST | _BY_CONTENT
_TERM = re.compile(rb"[ \t()]+|(AND|OR|SKIP|WHILE)(?=[ (])|(\w+) *\(((?:'[^']*'|[^')])*)\)")
_QUOTED, _NUMBER = re.compile(rb" *'([^']+)' *"), re.compile(rb" *(\d{1,9}) *")


class Filter(NamedTuple):
    by_key: bool = True  # No cell's fate depends on another's.
    blind: bool = False  # A cell that the answer does not show may have shaped it.
    prefix: bytes = b""  # Every row that passes starts with it.
    page: int = 0  # If not 0, no more rows than this pass in one region.
    stateful: bool = False  # Its answer depends on where regions start.


@lru_cache(maxsize=1024)
def filter_of(text: bytes) -> Filter | None:
    """Return None unless the same cells are known to give the same answer every time."""
    operators: set[bytes] = set()
    terms: list[tuple[bytes, bytes]] = []
    at = 0
    while at < len(text):
        if (term := _TERM.match(text, at)) is None:
            return None
        at = term.end()
        operators |= {term[1]} if term[1] else set()
        terms += [(term[2], term[3])] if term[2] else []
    names = {name for name, _ in terms}
    if not terms or not names <= _KNOWN:
        return None
    by_key = names <= _BY_KEY and operators <= {b"AND", b"OR"}
    stateful = bool(names & _STATEFUL) or b"WHILE" in operators
    if not operators <= {b"AND"}:
        return Filter(by_key, not by_key, stateful=stateful)
    prefixes = [_QUOTED.fullmatch(inside) for name, inside in terms if name == b"PrefixFilter"]
    pages = [_NUMBER.fullmatch(inside) for name, inside in terms if name == b"PageFilter"]
    shows_first = names <= _FIRST | {b"KeyOnlyFilter", b"PrefixFilter"}
    return Filter(
        by_key,
        not (by_key or shows_first),
        next((found[1] for found in prefixes if found), b""),
        next((int(found[1]) for found in pages if found), 0),
        stateful,
    )
