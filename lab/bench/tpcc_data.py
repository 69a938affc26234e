"""TPC-C's tables: how they start, and what must be true of them afterwards."""

import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from .. import LabError
from .scratch import Cells

DISTRICTS = 10
Key = Callable[..., bytes]
_SYLLABLES = b"BAR OUGHT ABLE PRI PRES ESE ANTI CALLY ATION EING".split()


class Scale(NamedTuple):
    customers: int = 300  # in each district
    orders: int = 90
    items: int = 10_000
    transactions: int = 200


PAPER = Scale(3000, 900, 100_000, 350)


def warehouse(number: int) -> Key:
    """Return the function that spells one warehouse's keys."""
    return lambda *ids: b"w%d" % number + b"".join(b":%06d" % each for each in ids)


def cells(filler: int = 0, **values: int) -> Cells:
    found = {b"f:" + name.encode(): b"%d" % value for name, value in values.items()}
    return found | {b"f:data": bytes(filler)} if filler else found


def numbers(found: Cells) -> dict[str, int]:
    return {name[2:].decode(): int(value) for name, value in found.items() if name != b"f:data"}


def last_name(number: int) -> bytes:
    return b"".join(_SYLLABLES[int(digit)] for digit in f"{number:03}")


def items(scale: Scale) -> Iterator[tuple[bytes, Cells]]:
    prices = random.Random(0).choices(range(100, 10_001), k=scale.items)
    return ((b"%06d" % item, cells(70, price=price)) for item, price in enumerate(prices, 1))


def populate(scale: Scale, key: Key) -> dict[str, Iterator[tuple[bytes, Cells]]]:
    """A warehouse's first rows. The filler brings each to about its size in the specification."""
    generator, districts = random.Random(0), range(1, DISTRICTS + 1)
    items = range(1, scale.items + 1)
    customers = [(d, c) for d in districts for c in range(1, scale.customers + 1)]
    orders = {
        (d, o): generator.randint(5, 15) for d in districts for o in range(1, scale.orders + 1)
    }
    return {
        "warehouse": iter([(key(), cells(80, paid=0))]),
        "district": ((key(d), cells(80, paid=0, next_order=scale.orders + 1)) for d in districts),
        "customer": (
            (key(d, c), cells(600, balance=0, last_order=c * (c <= scale.orders)))
            for d, c in customers
        ),
        "customer_name": (
            (key(d) + b":%b:%06d" % (last_name(c % (scale.customers // 3)), c), cells(customer=c))
            for d, c in customers
        ),
        "order": ((key(d, o), cells(customer=o, lines=lines)) for (d, o), lines in orders.items()),
        "new_order": ((key(d, o), cells(order=o)) for d, o in orders if o > 0.7 * scale.orders),
        "order_line": (
            (key(*order, line), cells(24, item=generator.choice(items), sold=0, amount=0))
            for order, lines in orders.items()
            for line in range(1, lines + 1)
        ),
        "stock": ((key(i), cells(290, quantity=generator.randint(10, 100), sold=0)) for i in items),
        "history": iter(()),
    }


def check(connection: Any, names: Mapping[str, str], key: Key) -> None:
    """A stale read would have led to a lost update, which one of these would show."""
    data = {
        role: {row: numbers(found) for row, found in connection.table(name).scan(row_prefix=key())}
        for role, name in names.items()
    }

    def total(role: str, column: str, where: str | None = None) -> int:
        return sum(row[column] for row in data[role].values() if where is None or where in row)

    orders = Counter(row[: len(key(0))] for row in data["order"])
    waiting = {row for row, order in data["order"].items() if "carrier" not in order}
    paid = total("history", "amount")
    conditions = {
        "payments add up": total("warehouse", "paid") == total("district", "paid") == paid,
        "order numbers are dense": orders
        == {r: d["next_order"] - 1 for r, d in data["district"].items()},
        "every order has its lines": total("order", "lines") == len(data["order_line"]),
        "no new order is delivered": data["new_order"].keys() <= waiting,
        "stock matches sales": total("stock", "sold") == total("order_line", "sold"),
        "balances add up": total("customer", "balance")
        == total("order_line", "amount", "delivered") - paid,
    }
    if failed := [name for name, holds in conditions.items() if not holds]:
        raise LabError(f"TPC-C's data is inconsistent; it is not so that {failed[0]}")
