"""Made-up traces, for the cases that no public trace shows."""

import random
from collections.abc import Iterator

from palpatine.mining.traces import Access

_A_SECOND = 25


def _stream(rows: Iterator[bytes]) -> list[Access]:
    return [Access(at / _A_SECOND, "", False, b"t", row) for at, row in enumerate(rows)]


def steady_among_bursts(reads: int, seed: int = 1) -> list[Access]:
    """Half of the reads go to 150 rows throughout, and half to 100 that change every 8 seconds."""
    generator = random.Random(seed)
    return _stream(
        b"steady:%d" % generator.randrange(150)
        if generator.random() < 0.5
        else b"news:%d:%d" % (at // (8 * _A_SECOND), generator.randrange(100))
        for at in range(reads)
    )


def uniform(reads: int, keys: int, seed: int = 1) -> list[Access]:
    generator = random.Random(seed)
    return _stream(b"%d" % generator.randrange(keys) for _ in range(reads))
