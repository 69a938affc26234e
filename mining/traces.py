"""The trace format: CSV with a header, gzipped or not. docs/traces.md gives its columns."""

import contextlib
import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TextIO

from palpatine.config.names import canonical_table, escape, is_table_name, unescape
from palpatine.config.text import encoding_of

VERSION = 1
HEADER = "time,client,op,table,row,size,view,latency,version\n"
HASHED = b"hmac:"  # how a hashed key starts
DEFAULT_TABLE = b"trace"

_SUFFIXES = (".csv", ".tsv", ".gz")
_ALIASES = {"timestamp": "time", "key": "row", "rowkey": "row", "operation": "op", "bytes": "size"}
_WRITES = {"get": False, "read": False, "": False, "put": True, "write": True, "delete": True}
_TITLE_LINES = 20
_MAX_LINE = 2**17
# Seconds since 1970 will not reach this, so a larger time is in a smaller unit.
_LATEST = 1e11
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


def parse_time(text: str) -> float:
    """Seconds, or an ISO 8601 time, which is UTC unless it says otherwise. Raises ValueError."""
    try:
        seconds = float(text)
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
            yield from _parse(counted(file))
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


def _header(source: Iterator[str]) -> tuple[str, list[str]]:
    for _, text in zip(range(_TITLE_LINES), source, strict=False):
        for separator in ",;\t| ":
            cells = next(csv.reader([text.strip("\r\n")], delimiter=separator), [])
            names = [re.sub(r"[\s_\-#\"\ufeff]", "", cell).lower() for cell in cells]
            names = [
                name if _ALIASES.get(name) in names else _ALIASES.get(name, name) for name in names
            ]
            if "row" in names:
                if twice := [n for n in HEADER.strip().split(",") if names.count(n) > 1]:
                    raise ValueError(f"the header names `{twice[0]}` twice")
                return separator, names
    raise ValueError("found no header with a `row` column, as in time,client,op,table,row,size")


def _parse(source: Iterator[str]) -> Iterator[Access]:
    separator, names = _header(source)
    width = len(names)
    while not names[-1]:
        names.pop()
    places = [names.index(name) if name in names else -1 for name in HEADER.strip().split(",")]
    tables: dict[str, bytes] = {}
    number = _numbers(separator)
    rows = csv.reader(source, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
    for count, cells in enumerate(filter(lambda cells: "".join(cells).strip(), rows)):
        if any(cells[width:]):
            raise ValueError(f"{len(cells)} fields, and the header has {width}; quote the key")
        cells += [""] * (width + 1 - min(len(cells), width))
        time, client, op, table, row, size, view, latency, version = [
            cells[p].strip() for p in places
        ]
        if (time.lower(), row.lower()) == ("time", "row"):  # where files were joined
            continue
        if version not in ("", "1") and number(version, "version") != VERSION:
            raise ValueError(f"this is trace format {version}; this release reads {VERSION}")
        if (write := _WRITES.get(op.lower())) is None:
            raise ValueError(f"the op {op!r} is not get or put")
        if not row:
            raise ValueError("the row is empty")
        if table not in tables:
            tables[table] = canonical_table(unescape(table)) or DEFAULT_TABLE
            if not is_table_name(tables[table]):
                raise ValueError(f"{table!r} is not a table name")
        if separator != "," and time.count(",") == 1 and "." not in time:
            time = time.replace(",", ".")
        yield Access(
            parse_time(time) if places[0] >= 0 else count / 1000,
            client,
            write,
            tables[table],
            unescape(row),
            (int(size) if size.isdecimal() else _whole(size, number)) if size else None,
            "-" + view[3:] if view.startswith("%2D") else view.replace("\0", "%00"),
            number(latency, "latency") if latency else None,
        )


def _numbers(separator: str) -> Callable[[str, str], float]:
    def number(text: str, column: str) -> float:
        with contextlib.suppress(ValueError):
            value = float(text if separator == "," else text.replace(",", "."))
            if 0 <= value < math.inf:
                return value
        raise ValueError(f"the {column} {text!r} is not a plain number, zero or more")

    return number


def _whole(text: str, number: Callable[[str, str], float]) -> int:
    size = number(text, "size")
    if size % 1 or re.fullmatch(r"\d{1,3}[.,]\d{3}", text):
        raise ValueError(f"the size {text!r} is not whole bytes; write it with no separators")
    return int(size)
