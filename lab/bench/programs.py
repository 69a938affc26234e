"""Small happybase programs of the shapes that people write, and the rows that they read."""

import contextlib
import json
import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .scratch import Cells

_THINK = 0.001
_COLUMNS = [b"f:c%d" % number for number in range(6)]
_dice = random.Random(0)
USERS = [b"%d" % number for number in _dice.sample(range(10**7, 10**8), 6000)]
_ITEMS = [b"%d" % number for number in _dice.sample(range(10**8, 10**9), 6000)]
_PATHS = [[_dice.randbytes(6).hex().encode() for _ in range(6)] for _ in range(250)]


def _wide(keys: list[bytes]) -> Iterator[tuple[bytes, Cells]]:
    return ((key, {column: key + column for column in _COLUMNS}) for key in keys)


def _documents() -> Iterator[tuple[bytes, Cells]]:
    for user, item in zip(USERS, _ITEMS, strict=True):
        profile = {"about": "words " * 52, "favourite": int(item)}
        yield b"profile/" + user, {b"f:v": json.dumps(profile).encode()}
        basket = [int(each) for each in random.Random(user).sample(_ITEMS, 20)]
        yield b"basket/" + user, {b"f:v": json.dumps(basket).encode()}


def _orders() -> Iterator[tuple[bytes, Cells]]:
    for user in USERS:
        for number in range(5):
            yield b"%b:%d" % (user, number), {b"f:v": bytes(50), b"f:paid": b"%d" % (number % 2)}


TABLES: dict[str, Callable[[], Iterator[tuple[bytes, Cells]]]] = {
    "pages": partial(_wide, [key for path in _PATHS for key in path]),
    "users": partial(_wide, USERS),
    "items": lambda: ((key, {b"f:v": bytes(200)}) for key in (*_ITEMS, *USERS)),
    "documents": _documents,
    "orders": _orders,
}


class Thread:
    """One thread of a program. It counts the rows that it reads."""

    def __init__(
        self,
        borrow: Callable[[], contextlib.AbstractContextManager[Any]],
        tables: dict[str, str],
        users: list[bytes],
    ) -> None:
        self._borrow, self._tables, self._users = borrow, tables, users
        self.dice, self.rows = random.Random(b"".join(users[:2])), 0

    def call(self, table: str, method: str, *arguments: Any, **options: Any) -> Any:
        with self._borrow() as connection:
            found = getattr(connection.table(self._tables[table]), method)(*arguments, **options)
            found = list(found) if method == "scan" else found
        self.rows += len(found) if isinstance(found, list) else method == "row"
        time.sleep(_THINK)
        return found

    def new_user(self) -> bytes:
        """One that has not been read. They come about 25 a second, so they last for a minute."""
        time.sleep(0.02 + self.dice.expovariate(50))
        return self._users.pop()

    def some_columns(self) -> list[bytes]:
        return sorted(self.dice.sample(_COLUMNS, self.dice.randint(1, 3)))


def _path(thread: Thread, narrow: bool = False) -> None:
    for key in thread.dice.choice(_PATHS):
        thread.call("pages", "row", key, thread.some_columns() if narrow else None)


def _path_with_writes(thread: Thread, own: bytes) -> None:
    for key in thread.dice.choice(_PATHS):
        if thread.dice.random() < 0.25:
            thread.call("pages", "put", own + key, {b"f:v": thread.dice.randbytes(220)})
        thread.call("pages", "row", own + key)


def _derived(thread: Thread) -> None:
    thread.call("users", "row", user := thread.new_user())
    thread.call("items", "row", user)


def _narrowed(thread: Thread) -> None:
    thread.call("users", "row", user := thread.new_user())
    thread.call("users", "row", user, thread.some_columns())


def _profile(thread: Thread) -> None:
    cells = thread.call("documents", "row", b"profile/" + thread.new_user())
    thread.call("items", "row", b"%d" % json.loads(cells[b"f:v"])["favourite"])


def _basket(thread: Thread) -> None:
    cells = thread.call("documents", "row", b"basket/" + thread.new_user())
    thread.call("items", "rows", [b"%d" % item for item in json.loads(cells[b"f:v"])])


def _scan(thread: Thread, bound: str = "row_prefix", where: str = "", **options: Any) -> None:
    prefix = thread.dice.choice(USERS[:20]) + b":"
    where = where.format(prefix.decode())
    thread.call("orders", "scan", **{bound: prefix}, filter=where or None, **options)
    time.sleep(0.02)


def _pages(thread: Thread) -> None:
    start = thread.new_user()
    for _ in range(10):
        for key, _ in thread.call("orders", "scan", row_start=start, limit=20):
            start = key + b"\0"
        time.sleep(0.02)


OWN, POOL, EACH_CALL = "its own", "a pool of 4", "one for each call"


class Program(NamedTuple):
    what: str
    request: Callable[..., None]
    target: float  # the share of rows that should hit or join
    connection: str = OWN
    threads: int = 4
    writes: bool = False  # Its request takes a prefix for the keys that it may write.


_PAID = "SingleColumnValueFilter('f', 'paid', =, 'binary:1')"
PROGRAMS = {
    "paths": Program("Recurring paths of six rows", _path, 0.85),
    "pool": Program("Paths, 16 threads on a pool of 4", _path, 0.7, POOL, 16),
    "short": Program("Paths, a connection for each call", _path, 0.7, EACH_CALL),
    "derived": Program("A derived key, a connection for each call", _derived, 0.45, EACH_CALL),
    "narrowed": Program("A whole row, then some of its columns", _narrowed, 0.49),
    "columns": Program("Paths with varying columns", partial(_path, narrow=True), 0.7),
    "prefix": Program(
        "Scans with PrefixFilter",
        partial(_scan, bound="row_start", where="PrefixFilter('{}')"),
        0.95,
    ),
    "keys": Program("Scans with KeyOnlyFilter", partial(_scan, where="KeyOnlyFilter()"), 0.95),
    "value": Program("Scans with SingleColumnValueFilter", partial(_scan, where=_PAID), 0.95),
    "page": Program(
        "Scans with PageFilter", partial(_scan, bound="row_start", where="PageFilter(5)"), 0.95
    ),
    "reversed": Program("Reversed scans", partial(_scan, reverse=True, limit=3), 0.95),
    "paging": Program("Each scan starts after the last", _pages, 0.8),
    "json": Program("A key inside a 350-byte JSON cell", _profile, 0.45),
    "list": Program("A cell lists 20 keys, read in one batch", _basket, 0.9),
    "writes": Program("Paths, a fifth of the calls writes", _path_with_writes, 0.7, writes=True),
}
