"""A trace as it would look from a program with many threads, or with no connection of its own."""

import random
from collections import deque
from collections.abc import Iterator, Sequence

from palpatine.mining.traces import Access

# A longer session, such as an unbroken stream, is cut up and shared out among the threads.
_LONGEST = 256
_SEED = 1


def interleave(accesses: Sequence[Access], threads: int) -> Iterator[Access]:
    """Run so many sessions at once, in the order that they began. The trace's times are kept."""
    waiting: deque[deque[Access]] = deque()
    latest: dict[str, tuple[str, deque[Access]]] = {}  # by client: its session's name and accesses
    for access in accesses:
        if access.client not in latest or len(latest[access.client][1]) >= _LONGEST:
            waiting.append(deque())
            latest[access.client] = str(len(waiting)), waiting[-1]
        name, session = latest[access.client]
        session.append(access._replace(client=name))
    generator, running = random.Random(_SEED), deque[deque[Access]]()
    for slot in accesses:
        while waiting and len(running) < threads:
            running.append(waiting.popleft())
        turn = generator.randrange(len(running))
        yield running[turn].popleft()._replace(time=slot.time)
        if not running[turn]:
            del running[turn]


def pool(accesses: Sequence[Access], connections: int) -> Iterator[Access]:
    """Give each access any of so many connections, or with 0, one of its own."""
    generator = random.Random(_SEED)
    for number, access in enumerate(accesses):
        yield access._replace(
            client=str(generator.randrange(connections) if connections else number)
        )
