"""Every user is read once, and then rows whose keys derive from that first read."""

import random
import time
from collections.abc import Iterator
from typing import Any

from .rig import Rig, Row, counting
from .scratch import Cells, connect

LEARNED_FROM, MEASURED = 300, 300
_THINK = 0.003


def _user(number: int) -> list[tuple[bytes, Cells]]:
    """A user's row, a part of its key, the key reversed, a key in a cell, and a chain."""
    generator = random.Random(number)
    user = b"%d" % generator.randrange(10**9)
    team, site = (b"%x" % generator.getrandbits(64) for _ in range(2))
    return [
        (b"user:" + user, {b"f:team": team}),
        (user + b"#cart", {b"f:v": b"x"}),
        (user[::-1] + b"/log", {b"f:v": b"x"}),
        (b"team/" + team, {b"f:site": site}),
        (b"site=" + site, {b"f:v": b"x"}),
    ]


def rows_of(users: range) -> Iterator[tuple[bytes, Cells]]:
    return (row for number in users for row in _user(number))


def visit(table: Any, users: range) -> None:
    for number in users:
        for key, cells in _user(number):
            assert table.row(key) == cells
            time.sleep(_THINK)


def run(rig: Rig) -> Iterator[Row]:
    everyone = range(LEARNED_FROM + MEASURED)
    with (
        rig.table(rows_of(everyone)) as name,
        rig.proxy("mining.interval=1s") as proxy,
        connect(proxy.address) as connection,
    ):
        visit(connection.table(name), everyone[:LEARNED_FROM])
        proxy.await_model()
        with counting(proxy) as counts:
            visit(connection.table(name), everyone[LEARNED_FROM:])
        each = len(_user(0))
        yield {
            "follow_ups_hit": counts["hit_rate"] * each / (each - 1),
            "follow_ups_joined": counts["joins"] * each / (each - 1),
            "fetched_to_lru": counts["rows_fetched"] / (each * MEASURED),
            "model_bytes": int(proxy.metric("model_bytes")),
        }
