"""The trace format: CSV with a header, gzipped or not. docs/traces.md gives its columns."""

import contextlib
import csv
import gzip
import io
import logging
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TextIO

from palpatine.config.names import canonical_table, escape, is_table_name, unescape
from palpatine.config.text import encoding_of
from palpatine.config.units import parse_duration

from .trace_words import COLUMNS, NOTHING, Header, header_in, kind_of

log = logging.getLogger(__name__)

VERSION = 1
HEADER = "time,client,op,table,row,size,view,latency,version\n"
HASHED = b"hmac:"  # how a hashed key starts
DEFAULT_TABLE = b"trace"

_SUFFIXES = (".csv", ".tsv", ".gz")
_NO_HEADER = "found no header with a `row` column, as in time,client,op,table,row,size"
_IF_ABSENT = {
    "time": "reads are 1 ms apart",
    "client": "one client made them all",
    "op": "every line is a read",
    "table": "all rows are of one table",
}
_TITLE_LINES = 20
_MAX_LINE = 2**17
# Seconds since 1970 will not reach this, so a larger time is in a smaller unit.
_LATEST = 1e11
_DIGITS_OF_A_DATE = re.compile(r"(20\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d[0-5]\d(\.\d+)?)")
# A spreadsheet would run the first kind, and a reader would trim the second.
_NOT_TEXT = re.compile(r"^[=+\-@ ]| $")


class TraceError(Exception):
    pass


class Access(NamedTuple):
    time: float
    client: str
    write: bool
    table: bytes
    row: bytes
    size: int | None = None
    view: str = ""
    latency: float | None = None  # if it went to HBase


def as_text(name: bytes) -> str:
    """Spell a key so that a CSV cell keeps it as text. `unescape` gives it back."""
    return _NOT_TEXT.sub(lambda found: f"\\x{ord(found[0]):02X}", escape(name))


def lines(accesses: Iterable[Access]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        (
            f"{a.time:.6f}",
            a.client,
            "put" if a.write else "get",
            as_text(a.table),
            as_text(a.row),
            a.size,
            "%2D" + a.view[1:] if a.view.startswith("-") else a.view,
            a.latency and f"{a.latency:.6f}",
            VERSION,
        )
        for a in accesses
    )
    return out.getvalue()


def files_in(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the traces in it, by name, which is the order they were recorded in."""
    found: list[Path] = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
        elif inside := sorted(p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES):
            found += inside
        else:
            raise TraceError(f"{path} holds no .csv or .csv.gz file")
    return found


def parse_time(text: str, per_second: float = 1) -> float:
    """Seconds, or an ISO 8601 time, which is UTC unless it says otherwise. Raises ValueError."""
    if len(text) >= 14 and (digits := _DIGITS_OF_A_DATE.fullmatch(text)):
        text = f"{digits[1]}T{digits[2]}"
    try:
        seconds = float(text) / per_second
    except ValueError:
        try:
            moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        except ValueError:
            example = "write seconds, or one like 2026-03-01T14:30:00Z"
            raise ValueError(f"{text!r} is not a time; {example}") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not math.isfinite(seconds):
        raise ValueError(f"{text!r} is not a time")
    while seconds > _LATEST:
        seconds /= 1000
    return seconds


def read(path: Path) -> Iterator[Access]:
    """Raises TraceError, with the line and the cause."""
    line = 0

    def counted(file: TextIO) -> Iterator[str]:
        nonlocal line
        while text := file.readline(_MAX_LINE):
            line += 1
            if len(text) == _MAX_LINE:
                raise ValueError("the line is over 128KB long")
            if not text.isascii() and re.search("[\udc80-\udcff]", text):
                raise ValueError(r"this is not UTF-8; save it as that, with binary bytes as \xNN")
            yield text

    try:
        with _open(path) as file:
            header = _header(source := counted(file))
            if header.ignored:
                log.warning("%s:%d: %s", path, line, _about_ignored(header))
            yield from _parse(source, header)
    except (ValueError, csv.Error) as error:
        raise TraceError(f"{path}:{max(line, 1)}: {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise TraceError(f"{path}: the gzip data is damaged after line {line}") from None
    except OSError as error:
        raise TraceError(f"{path}: cannot read the file: {error.strerror}") from None


@contextlib.contextmanager
def _open(path: Path) -> Iterator[TextIO]:
    with path.open("rb") as raw:
        data = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        encoding = encoding_of(data.peek(4)[:4])
        with io.TextIOWrapper(data, encoding, "surrogateescape", newline="") as text:
            yield text


def _header(source: Iterator[str]) -> Header:
    for _, text in zip(range(_TITLE_LINES), source, strict=False):
        if header := header_in(text.strip("\r\n")):
            return header
    raise ValueError(_NO_HEADER)


def _about_ignored(header: Header) -> str:
    text = f"these columns are ignored: {', '.join(map(repr, header.ignored)):.200}"
    if guesses := [f"no `{c}`, so {so}" for c, so in _IF_ABSENT.items() if c not in header.places]:
        text += f". There is {'; '.join(guesses)}. Rename a column if it holds that"
    return text


def _parse(source: Iterator[str], header: Header) -> Iterator[Access]:
    separator, width, per_second = header.separator, len(header.cells), header.per_second
    places = [header.places.get(column, -1) for column in COLUMNS]
    heading = header.cells[header.places["row"]].lower()
    tables: dict[tuple[str, str], bytes] = {}
    number = _numbers(separator)
    rows = csv.reader(source, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
    for count, cells in enumerate(filter(lambda cells: "".join(cells).strip(), rows)):
        if any(cells[width:]):
            raise ValueError(f"{len(cells)} fields, and the header has {width}; quote the key")
        cells += [""] * (width + 1 - min(len(cells), width))
        time, client, op, table, row, size, view, latency, version, namespace = [
            cells[p].strip() for p in places
        ]
        if row.lower() == heading and width > 1:
            again = header_in(separator.join(cells))
            if again and again.places == header.places and again.ignored == header.ignored:
                continue  # Files were joined here.
            if count == 0 and header.ignored:  # Each line of a log has the word in that place.
                raise ValueError(_NO_HEADER)
        if version != "1":
            if version.lower() not in NOTHING and number(version, "version") != VERSION:
                raise ValueError(f"this is trace format {version}; this release reads {VERSION}")
            view = "" if view in ("NULL", r"\N") else view
        kind = kind_of(op)
        if not row:
            if kind == "scan":
                continue
            raise ValueError("the row is empty")
        if (namespace, table) not in tables:
            tables[namespace, table] = _table(namespace, table)
        if separator != "," and time.count(",") == 1 and "." not in time:
            time = time.replace(",", ".")
        yield Access(
            parse_time(time, per_second["time"]) if places[0] >= 0 else count / 1000,
            client,
            kind == "write",
            tables[namespace, table],
            unescape(row),
            int(size) if size.isdecimal() else _whole(size, number),
            "-" + view[3:] if view.startswith("%2D") else view.replace("\0", "%00"),
            _latency(latency, number, per_second["latency"]) if latency else None,
        )


def _table(namespace: str, table: str) -> bytes:
    if table and ":" not in table and namespace.lower() not in NOTHING:
        table = f"{namespace}:{table}"
    if not is_table_name(name := canonical_table(unescape(table)) or DEFAULT_TABLE):
        raise ValueError(f"{table!r} is not a table name")
    return name


def _latency(text: str, number: Callable[[str, str], float], per_second: float) -> float | None:
    if text.lower() in NOTHING:
        return None
    return parse_duration(text) if text[-1] == "s" else number(text, "latency") / per_second


def _numbers(separator: str) -> Callable[[str, str], float]:
    def number(text: str, column: str) -> float:
        with contextlib.suppress(ValueError):
            value = float(text if separator == "," else text.replace(",", "."))
            if 0 <= value < math.inf:
                return value
        raise ValueError(f"the {column} {text!r} is not a plain number, zero or more")

    return number


def _whole(text: str, number: Callable[[str, str], float]) -> int | None:
    if text.lower() in NOTHING:
        return None
    size = number(text, "size")
    if size % 1 or re.fullmatch(r"\d{1,3}[.,]\d{3}", text):
        raise ValueError(f"the size {text!r} is not whole bytes; write it with no separators")
    return int(size)
