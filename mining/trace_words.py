"""The words that other programs write in a trace: for its columns, for ops, and for no value."""

import csv
import functools
import re
from typing import NamedTuple

# The earlier spelling is taken if a header has two.
_SPELLINGS = {
    "time": "time timestamp ts datetime eventtime starttime",
    "client": "client clientid connection connectionid conn connid session sessionid thread",
    "op": "op operation method optype opname methodname verb command cmd",
    "table": "table tablename tbl",
    "row": "row rowkey key rowid",
    "size": "size bytes sizebytes replysize responsesize valuesize",
    "view": "view",
    "latency": "latency",
    "version": "version",
    "namespace": "namespace",
}
COLUMNS = tuple(_SPELLINGS)
_UNITS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e3, "millis": 1e3, "us": 1e6, "ns": 1e9}
_READ = re.compile(r"|r|(multi|batch)?(get|read|exists|select|lookup|head).*")
_SCAN = re.compile(r"(open|close)?scan.*|getscanner.*")
_WRITE = re.compile(
    r"w|rmw|set|del|post|readmodifywrite"
    r"|(multi|batch|atomic|checkand)?(put|write|delete|mutate|incr|append|insert|update|upsert).*"
)
NOTHING = frozenset(("", "null", r"\n", "none", "nil", "nan", "na", "n/a", "#n/a", "-"))


class Header(NamedTuple):
    separator: str
    cells: list[str]
    places: dict[str, int]  # of the columns that it has
    per_second: dict[str, float]  # the units of `time` and `latency`

    @property
    def ignored(self) -> list[str]:
        return [
            cell for at, cell in enumerate(self.cells) if cell and at not in self.places.values()
        ]


def _word(text: str) -> str:
    return re.sub(r"[\s_\-#\"\ufeff()\[\]]", "", text).lower()


def header_in(line: str) -> Header | None:
    """None for a title, or a line of a log that merely holds the word `row`. Raises ValueError."""
    for separator in ",;\t| ":
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
        header, names = Header(separator, cells, {}, {}), list(map(_word, cells))
        for column, spellings in _SPELLINGS.items():
            units = _UNITS if column in ("time", "latency") else {"": 1}
            spelt = ((word + unit, n) for word in spellings.split() for unit, n in units.items())
            if found := next((each for each in spelt if each[0] in names), None):
                header.places[column], header.per_second[column] = names.index(found[0]), found[1]
        known, ignored = len(header.places), header.ignored
        wordy = all(re.fullmatch(r"[^\W\d][\w ]{0,40}", cell) for cell in ignored)
        plausible = wordy and len(ignored) < known if separator == " " else wordy or known > 1
        if "row" in header.places and plausible:
            if twice := [at for at in header.places.values() if names.count(names[at]) > 1]:
                raise ValueError(f"the header names `{names[twice[0]]}` twice")
            return header
    return None


@functools.lru_cache(256)
def kind_of(op: str) -> str:
    """`read`, `scan` or `write`. Raises ValueError."""
    for kind, pattern in ("write", _WRITE), ("scan", _SCAN), ("read", _READ):
        if pattern.fullmatch(_word(op)):
            return kind
    raise ValueError(f"the op {op!r} is not known; write get for a read, and put for a write")
