"""A seeded random mix of every happybase call."""

import random

from thriftpy2.thrift import TException

FAMILIES = {"f": {"max_versions": 1000}, "g": {"max_versions": 1000}}
KEYS = [b"a", b"a\0", b"ab", b"b", b"\xff", b"\x80z", "é".encode(), b"k" * 300, b"absent"]
COLUMNS = [b"f:a", b"f:b", b"f:\xfe", b"f:", b"g:a"]
SELECTIONS = [None, None, None, [b"f"], [b"g:a"], [b"f", b"f:a"], [b"f:a", b"f"], [b"f:"], [b"no"]]


def mix(connection, name, seed, steps):
    """Yield each call's result. Cells get their timestamps from here, so two runs can be equal."""
    generator, t = random.Random(seed), connection.table(name)
    pick = generator.choice

    def stamp():
        return pick([None, None, None, 40 * (clock // 40) + 1])

    def data():
        return {pick(COLUMNS): generator.randbytes(pick([0, 1, 300])) for _ in range(2)}

    def batch():
        with t.batch(timestamp=clock) as changes:
            changes.put(pick(KEYS[:4]), data())
            changes.delete(pick(KEYS[4:-1]), [pick(COLUMNS)])

    def counter():
        t.counter_inc(b"~n", b"g:n", 5)
        t.counter_dec(b"~n", b"g:n")
        return t.row(b"~n"), t.counter_get(b"~n", b"g:n")

    def scan():
        bounds = pick([{"row_stop": b"~"}, {"row_prefix": b"a"}, {"row_start": b"\x80"}])
        bounds = pick([bounds, bounds, {"row_start": b"b", "reverse": True}])
        options = {"batch_size": pick([1, 3, 1000]), "limit": pick([None, None, 2])}
        options |= {"sorted_columns": pick([False, False, True]), "timestamp": stamp()}
        return list(
            t.scan(**bounds, **options, columns=pick(SELECTIONS[:-1]), include_timestamp=True)
        )

    def describe():
        return sorted(t.families()), len(t.regions()), name.encode() in connection.tables()

    reads = [
        lambda: t.row(pick(KEYS), pick(SELECTIONS), stamp(), True),
        lambda: t.rows(generator.choices(KEYS, k=4), pick(SELECTIONS), stamp(), True),
        lambda: t.cells(pick(KEYS), pick(COLUMNS[:2]), pick([None, 2]), stamp(), True),
        scan,
    ]
    others = [
        lambda: t.put(pick(KEYS[:-1]), data(), timestamp=clock),
        lambda: t.put(pick(KEYS[:-1]), data(), timestamp=max(clock - 30, 1)),
        lambda: t.delete(pick(KEYS), pick(SELECTIONS[:5]), timestamp=clock),
        batch,
        counter,
        describe,
    ]
    connection.create_table(name, FAMILIES)
    t.counter_set(b"~n", b"g:n", 10)
    for clock in range(1, steps):
        try:
            yield pick(reads * 6 + others)()
        except TException as error:
            yield type(error).__name__
        if clock == steps // 2:
            connection.disable_table(name)
            yield connection.is_table_enabled(name)
            connection.enable_table(name)
    connection.compact_table(name)
    connection.delete_table(name, disable=True)
    connection.create_table(name, FAMILIES)
    yield t.rows(KEYS)


def assert_same(first, second, seed=1, steps=2500):
    """Each is (connection, table name)."""
    results = zip(mix(*first, seed, steps), mix(*second, seed, steps), strict=True)
    for step, (one, other) in enumerate(results):
        assert one == other, f"step {step}"
