"""Trace files as sessions, through DuckDB.

A session is one client's reads, cut at each pause, at each full hour and after `STRETCH` reads. So
it lies within one hour, and an hour's sessions depend on no other's reads.
"""

import contextlib
import gzip
import re
import tempfile
import zlib
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from palpatine.mining import traces
from palpatine.mining.items import KEY_PREFIX
from palpatine.mining.maximal import STRETCH

HOUR = 3600
_PLAIN_HEADERS = (traces.HEADER.encode(), b"time,client,op,table,row,size\n")
_LOAD = """
    CREATE OR REPLACE TABLE incoming AS
    FROM read_csv($path, header = true, auto_detect = false, columns = $columns, delim = ',',
                  quote = '"', escape = '"', compression = $compression)
"""
# Whatever `traces.read` would refuse or respell.
_UNUSUAL = r"""
    SELECT count(*) FROM incoming WHERE NOT coalesce(
        time BETWEEN -1e11 AND 1e11 AND op IN ('get', 'put')
        AND regexp_full_match("table", '(\w+:)?\w[\w.-]*') AND "table" NOT LIKE 'default:%'
        AND coalesce(client, '') = trim(coalesce(client, '')) AND {}, false)
"""
_RECORDED = "version = '1' AND row IS NOT NULL"
_FOREIGN = r"regexp_full_match(row, '[^=+@\\\x00- \x7f-\x{10ffff}-][!-\[\]-~]*')"
_ITEMS = {
    "table": '"table"',
    "prefix": f"""("table" || ' ' || coalesce(nullif(regexp_extract(row, '{KEY_PREFIX}', 1), ''),
                  regexp_extract(row, '{KEY_PREFIX}')) || '*')""",
    "row": """("table" || ' ' || row)""",
}
_SESSIONS = """
    WITH gaps AS (
        SELECT *, time - lag(time) OVER turns > $gap + 1e-6 AS paused FROM reads
        WHERE time >= $since AND time < $until
          AND (len($clients) = 0 OR list_contains($clients, client))
        WINDOW turns AS (PARTITION BY hour, client ORDER BY time, file, line)
    ), runs AS (
        SELECT *, count(*) FILTER (paused) OVER turns AS run FROM gaps
        WINDOW turns AS (PARTITION BY hour, client ORDER BY time, file, line)
    ), stretches AS (
        SELECT *, (row_number() OVER turns - 1) // $stretch AS stretch FROM runs
        WINDOW turns AS (PARTITION BY hour, client, run ORDER BY time, file, line)
    )
    SELECT hour, client, list_distinct(list({item})) FROM stretches
    WHERE len($tables) = 0 OR list_contains($tables, "table")
    GROUP BY hour, client, run, stretch
"""


class Slice(NamedTuple):
    """Which reads count, and as what items."""

    level: str = "table"
    tables: tuple[str, ...] = ()
    clients: tuple[str, ...] = ()
    gap: float = 1


class Source:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._loaded: set[int] = set()

    @cached_property
    def _folder(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory()))

    @cached_property
    def _db(self) -> Any:
        import duckdb  # A query that the cache answers never waits for this.

        options = {"autoinstall_known_extensions": "false", "memory_limit": "2GB"}
        db = duckdb.connect(config={**options, "temp_directory": str(self._folder)})
        db.execute("SET enable_progress_bar = false")
        db.execute("""CREATE TABLE reads (file INT, line BIGINT, hour BIGINT, time DOUBLE,
                                          client TEXT, "table" TEXT, row TEXT)""")
        return self._stack.enter_context(db)

    def digests(self, path: Path, number: int) -> dict[int, str]:
        """Return a digest of each hour's reads in a file, by the hour's start."""
        self.load(path, number)
        hours = """SELECT hour, sum(hash(turn, time, client, "table", row))::TEXT FROM (
                       SELECT *, row_number() OVER (PARTITION BY hour ORDER BY line) AS turn
                       FROM reads WHERE file = ?) GROUP BY hour"""
        return dict(self._db.execute(hours, [number]).fetchall())

    def load(self, path: Path, number: int) -> None:
        """Of two reads at one time, that in the file of lower `number` came first."""
        if number in self._loaded:
            return
        if not self._read_plain(path):
            self._read(self._respell(path), traces.HEADER.encode(), "none")
        self._loaded.add(number)
        self._db.execute(
            f"""INSERT INTO reads SELECT {number}, rowid, floor(time / {HOUR}) * {HOUR}, time,
                coalesce(client, ''), "table", row FROM incoming WHERE op = 'get'"""
        )

    def sessions(
        self, what: Slice, since: float, until: float
    ) -> Sequence[tuple[int, str, list[str]]]:
        """Return the hour, client and items of each session in the files loaded."""
        values = {"since": since, "until": until, "gap": what.gap, "stretch": STRETCH}
        lists = {"tables": list(what.tables), "clients": list(what.clients)}
        query = _SESSIONS.replace("{item}", _ITEMS[what.level])
        return list(self._db.execute(query, values | lists).fetchall())

    def _read_plain(self, path: Path) -> bool:
        """Say whether DuckDB could read the file as it is."""
        import duckdb

        with contextlib.suppress(OSError, EOFError, zlib.error, duckdb.Error):
            with path.open("rb") as file:
                zipped = file.peek(2)[:2] == b"\x1f\x8b"
                data = gzip.GzipFile(fileobj=file) if zipped else file
                header = data.readline(256)
                while zipped and data.read(2**20):  # DuckDB overlooks a file that is cut short.
                    pass
            if header in _PLAIN_HEADERS and not re.search(r"[*?\[]", str(path.absolute())):
                self._read(path, header, "gzip" if zipped else "none")
                check = _UNUSUAL.format(_RECORDED if header == _PLAIN_HEADERS[0] else _FOREIGN)
                return not self._db.execute(check).fetchone()[0]
        return False

    def _read(self, path: Path, header: bytes, compression: str) -> None:
        columns = dict.fromkeys(header.decode().strip().split(","), "TEXT") | {"time": "DOUBLE"}
        values = {"path": str(path.absolute()), "columns": columns, "compression": compression}
        self._db.execute(_LOAD, values)

    def _respell(self, path: Path) -> Path:
        """Raises TraceError."""
        accesses, plain = traces.read(path), self._folder / "plain.csv"
        with plain.open("w", encoding="utf-8", newline="") as file:
            file.write(traces.HEADER)
            while some := list(islice(accesses, 10_000)):
                file.write(traces.lines(some))
        return plain
