"""The chunk cache: one SQLite file, under a size, with three ways to choose what goes.

After Nag, Deshpande and DeWitt, Caching for Multi-dimensional Data Mining Queries. Each way is a
weighted clock: a bucket that is used gets the hand's place plus its weight, the lowest is the
victim, and the hand moves up to it.

    wcr   A chunk weighs the sessions behind it, and goes whole.
    hbr   The same, but the victim only shrinks, unguaranteed itemsets first.
    gbr   A bucket weighs more for a low guarantee and a small size. Every unguaranteed itemset in
          the cache goes before any guaranteed one.
"""

import sqlite3
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgpack

from .bucket import Bucket

VERSION = 1  # It is in the file's name, so two releases never share one.
REPLACEMENTS = ("gbr", "hbr", "wcr")
MAX_FILES = 10_000  # whose contents are remembered
_ROW_BYTES = 120
_SCHEMA = """
    PRAGMA auto_vacuum = FULL;
    PRAGMA page_size = 1024;
    PRAGMA synchronous = OFF;
    PRAGMA journal_mode = MEMORY;
    CREATE TABLE IF NOT EXISTS files (stamp BLOB PRIMARY KEY, data BLOB);
    CREATE TABLE IF NOT EXISTS hands (name TEXT PRIMARY KEY, place REAL);
    CREATE TABLE IF NOT EXISTS buckets (
        id INTEGER PRIMARY KEY, chunk BLOB, length INT, bytes INT, sessions INT, guaranteed REAL,
        unguaranteed INT, place REAL, UNIQUE (chunk, length));
    CREATE TABLE IF NOT EXISTS contents (id INTEGER PRIMARY KEY, data BLOB);
"""


class Damaged(Exception):
    pass


def _pack(name: bytes, value: Any) -> bytes:
    data = msgpack.packb(value)
    return zlib.crc32(data, zlib.crc32(name)).to_bytes(4) + bytes(data)


def _unpack(name: bytes, data: Any) -> Any:
    """The checksum covers the name too, so a damaged index cannot give another's value."""
    if not isinstance(data, bytes) or data[:4] != zlib.crc32(name + data[4:]).to_bytes(4):
        raise Damaged
    return msgpack.unpackb(data[4:], strict_map_key=False)


def path_in(folder: Path) -> Path:
    return folder / f"rules-{VERSION}.sqlite"


class Store:
    """Its methods raise Damaged or sqlite3.Error."""

    def __init__(self, folder: Path, size: int, replacement: str) -> None:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        path_in(folder).touch(0o600)  # It holds row keys.
        self._db = sqlite3.connect(path_in(folder), timeout=30)
        self._size, self._replacement = size, replacement
        self._weight = "1.0 / guaranteed / bytes" if replacement == "gbr" else "sessions"

    def open(self) -> None:
        self._db.executescript(_SCHEMA)
        found = self._db.execute("SELECT name, place FROM hands").fetchone()
        self._hand = found[1] if found and found[0] == self._replacement else 0.0
        if not found or found[0] != self._replacement:
            with self._db:
                self._db.execute(f"UPDATE buckets SET place = {self._weight}")
                self._save_hand()

    def close(self) -> None:
        self._db.close()

    def file(self, stamp: bytes) -> Any:
        found = self._db.execute("SELECT data FROM files WHERE stamp = ?", [stamp]).fetchone()
        return found and _unpack(stamp, found[0])

    def remember_file(self, stamp: bytes, contents: Any) -> None:
        with self._db as db:
            row = db.execute("REPLACE INTO files VALUES (?, ?)", [stamp, _pack(stamp, contents)])
            db.execute("DELETE FROM files WHERE rowid <= ? - ?", [row.lastrowid, MAX_FILES])

    def bucket(self, chunk: bytes, length: int) -> Bucket | None:
        query = "SELECT data FROM buckets JOIN contents USING (id) WHERE chunk = ? AND length = ?"
        found = self._db.execute(query, [chunk, length]).fetchone()
        return Bucket(*_unpack(b"%b%d" % (chunk, length), found[0])) if found else None

    def update(self, used: Mapping[tuple[bytes, int], Bucket | None]) -> None:
        """Note the buckets that a query used. None stands for one that has not changed."""
        with self._db as db:
            for (chunk, length), bucket in used.items():
                if bucket:
                    self._write(chunk, length, bucket)
                self._wind(chunk, length)
            while db.execute("SELECT total(bytes) FROM buckets").fetchone()[0] > self._size:
                self._replace()
                self._save_hand()

    def _replace(self) -> None:
        by_bucket = self._replacement == "gbr"
        order = "unguaranteed DESC, place" if by_bucket else "place"
        query = f"SELECT chunk, length, place, unguaranteed FROM buckets ORDER BY {order} LIMIT 1"
        chunk, length, place, spare = self._db.execute(query).fetchone()
        every = self._db.execute(
            "SELECT length, unguaranteed FROM buckets WHERE chunk = ?", [chunk]
        )
        victims = {length: spare} if by_bucket else dict(every.fetchall())
        spare = any(victims.values()) and self._replacement != "wcr"
        self._hand = self._hand if spare and by_bucket else max(self._hand, place)
        for length in [n for n in victims if victims[n] or not spare]:
            bucket = self._replacement != "wcr" and self.bucket(chunk, length)
            if bucket and bucket.shrink():
                self._write(chunk, length, bucket)
            else:
                self._delete(chunk, length)
        for length in victims:
            self._wind(chunk, length)

    def _write(self, chunk: bytes, length: int, bucket: Bucket) -> None:
        fields = bucket.guaranteed, bucket.totals, bucket.counts
        data = _pack(b"%b%d" % (chunk, length), fields)
        facts = sum(bucket.totals.values()), bucket.guaranteed, bucket.unguaranteed
        self._delete(chunk, length)
        row = self._db.execute(
            "INSERT INTO buckets VALUES (NULL, ?, ?, ?, ?, ?, ?, 0)",
            [chunk, length, len(data) + _ROW_BYTES, *facts],
        )
        self._db.execute("INSERT INTO contents VALUES (?, ?)", [row.lastrowid, data])

    def _delete(self, chunk: bytes, length: int) -> None:
        which = "FROM buckets WHERE chunk = ? AND length = ?"
        self._db.execute(f"DELETE FROM contents WHERE id IN (SELECT id {which})", [chunk, length])
        self._db.execute(f"DELETE {which}", [chunk, length])

    def _wind(self, chunk: bytes, length: int) -> None:
        query = f"UPDATE buckets SET place = ? + {self._weight} WHERE chunk = ? AND length = ?"
        self._db.execute(query, [self._hand, chunk, length])

    def _save_hand(self) -> None:
        self._db.execute("DELETE FROM hands")
        self._db.execute("INSERT INTO hands VALUES (?, ?)", [self._replacement, self._hand])
