"""Programs that are bad for a cache, or for one kind of speculation, and seeded random ones.

Most teach the proxy a pattern on rows that are read once, so that no hits hide what is wasted.
Then the pattern stops holding, or its rows grow.
"""

import contextlib
import random
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from palpatine.config.settings import KB, MB

from .calls import key
from .lockstep import Call, Event, Maker, Program, Rows, Step
from .scratch import Cells

META, BLOB = b"f:meta", b"f:blob"
TINY = 8  # bytes
_LESSON = 300  # examples, from which the miner learns any of these patterns
_OVER_MAX_ROW = 4 * MB + 100 * KB
_RANDOM_PROGRAMS = 4


def get(row: bytes, *columns: bytes) -> Call:
    return Call(lambda table: table.row(row, columns or None))


def get_all(rows: Sequence[bytes], *columns: bytes) -> Call:
    return Call(lambda table: table.rows(rows, columns or None))


def put(row: bytes, value: bytes, column: bytes = BLOB) -> Call:
    return Call(lambda table: table.put(row, {column: value}))


def delete(row: bytes) -> Call:
    return Call(lambda table: table.delete(row))


def scan(stop_after: int | None = None, **options: Any) -> Call:
    def action(table: Any) -> object:
        with contextlib.closing(table.scan(**options)) as rows:
            return list(islice(rows, stop_after))

    return Call(action)


def _sized(rows: Iterable[bytes], size: int) -> Iterator[tuple[bytes, Cells]]:
    """Each value starts with its own key, so that one row given for another is noticed."""
    return ((row, {BLOB: row[-size:].ljust(size)}) for row in rows)


def _with_meta(rows: Rows) -> Rows:
    return ((row, cells | {META: row[-TINY:]}) for row, cells in rows)


def _keys(start: int, stop: int, step: int = 1) -> list[bytes]:
    return [key(number) for number in range(start, stop, step)]


def _names(dice: random.Random, count: int) -> list[bytes]:
    """Keys of which none follows from another."""
    return [b"%d" % number for number in dice.sample(range(10**8, 10**9), count)]


def _pages(start: int, count: int, size: int) -> Iterator[Step]:
    """Each starts just after the last row of the one before."""
    yield scan(row_start=key(start), limit=size)
    for page in range(1, count):
        yield scan(row_start=key(start + page * size - 1) + b"\0", limit=size)


def no_repeats(dice: random.Random) -> Program:
    rows = _names(dice, 3000)
    return Program(
        (_sized(rows, 4 * KB),), [*map(get, rows[:1000]), Event.LEARN, *map(get, rows[1000:])]
    )


def tiny_cache(dice: random.Random) -> Program:
    """Paths recur, but the cache has no room for what is predicted."""
    rows = _names(dice, 240)
    paths = [rows[at : at + 6] for at in range(0, len(rows), 6)]

    def walks() -> list[Call]:
        return [get(row) for path in dice.choices(paths, k=150) for row in path]

    return Program(
        (_sized(rows, 20 * KB),), [*walks(), Event.LEARN, *walks()], ("cache.size=64KB",)
    )


def rows_grow(dice: random.Random) -> Program:
    """Tiny rows are read in order. Then large ones are read in pairs, far apart."""
    small, large = _keys(0, 2 * _LESSON), _keys(10_000, 10_600)
    pairs = [row for at in range(0, len(large), 20) for row in large[at : at + 2]]
    steps: list[Step] = [
        *map(get, small[:_LESSON]),
        Event.LEARN,
        *map(get, small[_LESSON:] + pairs),
    ]
    return Program(([*_sized(small, TINY), *_sized(large, 100 * KB)],), steps)


def rows_too_large(dice: random.Random) -> Program:
    """Rows are read in order, and each is over `cache.max_row`."""
    rows = _keys(0, 145)
    steps: list[Step] = [*map(get, rows[:80]), Event.LEARN, *map(get, rows[80:])]
    return Program((_sized(rows, _OVER_MAX_ROW),), steps)


def pattern_ends(dice: random.Random) -> Program:
    """A user's cart is read after the user, until it no longer is. The later carts are large."""
    users = _names(dice, 2 * _LESSON + 100)
    early, late = users[: 2 * _LESSON], users[2 * _LESSON :]

    def steps() -> Iterator[Step]:
        for number, user in enumerate(early):
            yield from [Event.LEARN] * (number == _LESSON)
            yield from (get(user), get(user)._replace(table=1))
        yield from map(get, late)

    carts = [*_sized(early, TINY), *_sized(late, 500 * KB)]
    return Program((_sized(users, TINY), carts), steps())


def lists_go_unread(dice: random.Random) -> Program:
    """A cell lists 20 keys, which are read. Later lists name large rows, which are not."""
    parents, taught = _names(dice, 240), 200
    children = {parent: [b"c" + name for name in _names(dice, 20)] for parent in parents}

    def rows() -> Iterator[tuple[bytes, Cells]]:
        for number, parent in enumerate(parents):
            yield parent, {BLOB: b",".join(children[parent])}
            yield from _sized(children[parent], TINY if number < taught else 50 * KB)

    def steps() -> Iterator[Step]:
        for number, parent in enumerate(parents):
            yield from [Event.LEARN] * (number == taught // 2)
            yield get(parent)
            yield from [get_all(children[parent])] * (number < taught)

    return Program((rows(),), steps())


def paths_change(dice: random.Random) -> Program:
    """Paths of tiny rows recur. Then all but their first rows grow, and only those are read."""
    rows = _names(dice, 240)
    paths = [rows[at : at + 6] for at in range(0, len(rows), 6)]

    def steps() -> Iterator[Step]:
        for lap in range(8):
            yield from [Event.LEARN] * (lap == 6)
            yield from (get(row) for path in dice.sample(paths, len(paths)) for row in path)
        for path in paths:
            yield from (put(row, dice.randbytes(100 * KB)) for row in path[1:])
        yield from (get(path[0]) for path in paths)

    return Program((_sized(rows, TINY),), steps())


def short_scans(users: int, size: int, dice: random.Random) -> Program:
    """The first two of each user's 140 rows are read, for users in order."""
    prefixes = [b"user%04d|" % number for number in range(users)]
    scans = [scan(row_prefix=prefix, limit=2) for prefix in prefixes]
    rows = (b"%b%03d" % (prefix, number) for prefix in prefixes for number in range(140))
    return Program((_sized(rows, size),), [*scans[: users // 3], Event.LEARN, *scans[users // 3 :]])


def scans_abandoned(dice: random.Random) -> Program:
    """Scans in batches of ten are closed after three, with no limit to say so."""
    starts = dice.sample(range(0, 6000, 200), 30)
    steps = [scan(30, row_start=key(start), batch_size=10) for start in starts]
    return Program((_sized(_keys(0, 6000), 8 * KB),), steps)


def scans_meet_large_rows(dice: random.Random) -> Program:
    """Each scan is closed after 200 tiny rows, and large ones come next."""
    starts = range(0, 20_000, 1000)

    def rows() -> Iterator[tuple[bytes, Cells]]:
        for start in starts:
            yield from _sized(_keys(start, start + 200), TINY)
            yield from _sized(_keys(start + 200, start + 210), 200 * KB)

    return Program((rows(),), [scan(200, row_start=key(at), batch_size=10) for at in starts])


def paging_stops(dice: random.Random) -> Program:
    """Many pages of tiny rows are read in turn. Then large rows are, two pages at a time."""

    def steps() -> Iterator[Step]:
        yield from _pages(0, 100, 10)
        yield Event.LEARN
        yield from _pages(1000, 100, 10)
        for start in dice.sample(range(10_000, 13_000, 150), 20):
            yield from _pages(start, 2, 5)

    rows = [*_sized(_keys(0, 2000), TINY), *_sized(_keys(10_000, 13_000), 20 * KB)]
    return Program((rows,), steps())


def paging_beside_writes(dice: random.Random) -> Program:
    """Between pages, a table that nobody reads is written."""

    def steps() -> Iterator[Step]:
        for number, page in enumerate(_pages(0, 400, 10)):
            yield from [Event.LEARN] * (number == 100)
            yield from (page, put(key(number), b"x")._replace(table=1), 0.02)

    return Program((_sized(_keys(0, 5000), 2 * KB), ()), steps())


def wide_columns(blob: int, later: int, together: bool, dice: random.Random) -> Program:
    """A tiny column and then a large one are read of 60 rows. Of others, only the tiny one is."""
    rows = _names(dice, 60 + later)
    both = [get(row, column) for row in rows[:60] for column in (META, BLOB)]
    rest = [get_all(rows[60:], META)] if together else [get(row, META) for row in rows[60:]]
    return Program((_with_meta(_sized(rows, blob)),), both + rest)


def columns_grow(dice: random.Random) -> Program:
    """Two tiny columns are read in turn. In the rows of a last batch, the other one is large."""
    rows = _names(dice, 300)
    both = [get(row, column) for row in rows[:200] for column in (META, BLOB)]
    sized = [*_sized(rows[:200], TINY), *_sized(rows[200:], 300 * KB)]
    return Program((_with_meta(sized),), [*both, get_all(rows[200:], META)])


def refreshes_go_unread(dice: random.Random) -> Program:
    """Tiny rows stay in use, so refreshes pay. Then large rows are read whole, and in part."""
    small, large, age = _names(dice, 100), _names(dice, 200), 3.0

    def steps() -> Iterator[Step]:
        for _ in range(8):
            yield from (get_all(small), age / 5)
        yield from (get_all(large), age / 3, get_all(large, META), age)

    rows = _with_meta([*_sized(small, TINY), *_sized(large, 100 * KB)])
    return Program((rows,), steps(), (f"cache.max_age={age:g}s",))


def writes_go_unread(dice: random.Random) -> Program:
    """Tiny rows are read after each write. Then they grow, are written often, and go unread."""
    rows = _names(dice, 100)

    def steps() -> Iterator[Step]:
        yield from map(get, rows)
        for lap in range(4):
            yield from [Event.LEARN] * (lap == 2)
            for row in rows:
                yield from (put(row, dice.randbytes(TINY)), get(row))
        yield from (put(row, dice.randbytes(300 * KB)) for row in rows)
        yield from (put(row, dice.randbytes(TINY), META) for row in rows * 2)

    return Program((_sized(rows, TINY),), steps())


def warming_goes_unread(count: int, size: int, dice: random.Random) -> Program:
    """Rows are read, and a tenth of them again. After a restart, only that tenth is."""
    rows = _names(dice, count)
    hot = [get(row) for row in rows[: count // 10]]
    settings = ("cache.size=1GB",) if count * size > 200 * MB else ()
    return Program((_sized(rows, size),), [*map(get, rows), *hot, Event.RESTART, *hot], settings)


def at_random(dice: random.Random) -> Program:
    """Stretches of rows differ in size by up to 10,000 times. Habits come and go among them."""
    stretches, length = 12, 200
    sizes = [dice.choice((TINY, TINY, 100, KB, 10 * KB, 80 * KB)) for _ in range(stretches)]

    def rows() -> Iterator[tuple[bytes, Cells]]:
        for number, size in enumerate(sizes):
            yield from _with_meta(_sized(_keys(number * length, (number + 1) * length), size))

    def habit() -> Iterator[Step]:
        start, count = dice.randrange(stretches * length), dice.choice((2, 5, 20, 100))
        some = _keys(start, start + count * (stride := dice.choice((1, 1, 2, 7))), stride)
        columns = dice.choice(((), (META,), (BLOB,), (META, BLOB)))
        value = dice.randbytes(dice.choice(sizes))
        batch = dice.choice((1, 10, 100))
        choices: list[Iterable[Step]] = [
            (get(row, *columns) for row in some),
            (get(row, column) for row in some for column in (META, BLOB)),
            (get(row, META) for row in dice.sample(some, count)),
            [get_all(some, *columns)],
            _pages(start, min(count, 20), dice.choice((2, 10))),
            [scan(count, row_start=some[0], batch_size=batch, columns=columns or None)],
            [scan(row_start=some[0], limit=count, reverse=True)],
            (step for row in some for step in (put(row, value), get(row, *columns))),
            (put(row, value[:TINY], META) for row in some),
            map(delete, some[:5]),
        ]
        yield from dice.choice(choices)

    def steps() -> Iterator[Step]:
        for number in range(60):
            yield from [Event.LEARN] * (number == 25)
            yield from habit()

    return Program((rows(),), steps())


PROGRAMS: dict[str, Maker] = {
    "no-repeats": no_repeats,
    "tiny-cache": tiny_cache,
    "rows-grow": rows_grow,
    "rows-too-large": rows_too_large,
    "pattern-ends": pattern_ends,
    "lists-go-unread": lists_go_unread,
    "paths-change": paths_change,
    "short-scans": partial(short_scans, 400, 100),
    "short-scans-large": partial(short_scans, 120, 3 * KB),
    "scans-abandoned": scans_abandoned,
    "scans-meet-large-rows": scans_meet_large_rows,
    "paging-stops": paging_stops,
    "paging-beside-writes": paging_beside_writes,
    "wide-columns": partial(wide_columns, 200 * KB, 100, True),
    "wide-columns-singly": partial(wide_columns, 200 * KB, 100, False),
    "wide-columns-huge": partial(wide_columns, MB, 300, True),
    "columns-grow": columns_grow,
    "refreshes-go-unread": refreshes_go_unread,
    "writes-go-unread": writes_go_unread,
    "warming-goes-unread": partial(warming_goes_unread, 300, 100 * KB),
    "warming-huge": partial(warming_goes_unread, 200, 3 * MB),
    **{f"random-{number}": at_random for number in range(1, _RANDOM_PROGRAMS + 1)},
}


def program(name: str, seed: int) -> Program:
    return PROGRAMS[name](random.Random(f"{name} {seed}"))
