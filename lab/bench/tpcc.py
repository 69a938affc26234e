"""TPC-C's five transactions on one warehouse, from one terminal, with no think time.

Rows are read one at a time, as the specification's steps name them. A transaction's writes go in
one batch a table.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from palpatine.config.settings import Settings

from .compare import TURNS, Workload
from .rig import Stopwatch
from .tpcc_data import DISTRICTS, Key, Scale, cells, last_name, numbers

MIX = {"new_order": 45, "payment": 43, "order_status": 4, "delivery": 4, "stock_level": 4}


class Tpcc(Workload):
    cache_size = 32 * 2**20
    settings = (f"cache.max_age={Settings().cache.max_age}",)

    def __init__(self, names: Mapping[str, str], scale: Scale, seed: int, key: Key) -> None:
        self._names, self._scale, self._random, self._key = names, scale, random.Random(seed), key
        self._payments = 0
        self._deck: list[str] = []
        self._changes: defaultdict[str, dict[bytes, dict[str, int] | None]] = defaultdict(dict)
        self.writing = Stopwatch()

    def learn(self, connection: Any) -> None:
        self._run(connection, Stopwatch(), self._scale.transactions)
        self._deck, self.writing = [], Stopwatch()

    def measure(self, connection: Any, watch: Stopwatch, direct: bool) -> None:
        self._run(connection, watch, self._scale.transactions // TURNS)

    def extras(self, watch: Stopwatch) -> dict[str, Any]:
        writing, self.writing = self.writing, Stopwatch()
        return {"ceiling_per_second": len(watch.seconds) / sum(writing.seconds)}

    def _run(self, connection: Any, watch: Stopwatch, count: int) -> None:
        self._tables = {role: connection.table(name) for role, name in self._names.items()}
        for _ in range(count):
            if not self._deck:  # A shuffled deck gives every run the same number of slow kinds.
                self._deck = [name for name, share in MIX.items() for _ in range(share)]
                self._random.shuffle(self._deck)
            watch.time(self._transact, self._deck.pop())

    def _transact(self, name: str) -> None:
        getattr(self, f"_{name}")(self._random.randint(1, DISTRICTS))
        self.writing.time(self._commit)

    def _commit(self) -> None:
        for role, changes in self._changes.items():
            with self._tables[role].batch() as batch:
                for row, values in changes.items():
                    if values is None:
                        batch.delete(row, [b"f"])
                    else:
                        batch.put(row, cells(**values))
        self._changes.clear()

    def _read(self, role: str, row: bytes) -> dict[str, int]:
        return numbers(self._tables[role].row(row))

    def _scan(self, role: str, **bounds: Any) -> Iterator[tuple[bytes, dict[str, int]]]:
        return ((row, numbers(found)) for row, found in self._tables[role].scan(**bounds))

    def _skewed(self, most: int, spread: float) -> int:
        """The specification's NURand, with its constant scaled to the table."""
        mask = 2 ** int(most * spread).bit_length() - 1
        return (self._random.randint(0, mask) | self._random.randint(1, most)) % most + 1

    def _customer(self, district: int) -> bytes:
        if self._random.random() < 0.4:
            return self._key(district, self._skewed(self._scale.customers, 0.2))
        name = last_name(self._skewed(self._scale.customers // 3, 0.2) - 1)
        found = list(self._scan("customer_name", row_prefix=self._key(district) + b":%b:" % name))
        return self._key(district, found[len(found) // 2][1]["customer"])

    def _new_order(self, district: int) -> None:
        generator, changes = self._random, self._changes
        customer = self._skewed(self._scale.customers, 0.2)
        self._read("warehouse", self._key())
        order = self._read("district", self._key(district))["next_order"]
        self._read("customer", self._key(district, customer))
        items = {self._skewed(self._scale.items, 0.08) for _ in range(generator.randint(5, 15))}
        for line, item in enumerate(items, 1):
            price, stock = (
                self._read("item", b"%06d" % item)["price"],
                self._read("stock", self._key(item)),
            )
            quantity = generator.randint(1, 10)
            left = stock["quantity"] - quantity
            changes["stock"][self._key(item)] = {
                "quantity": left + 91 * (left < 10),
                "sold": stock["sold"] + quantity,
            }
            sale = {"item": item, "sold": quantity, "amount": price * quantity}
            changes["order_line"][self._key(district, order, line)] = sale
        if generator.random() < 0.01:  # The last item does not exist, so it rolls back.
            assert not self._read("item", b"unused")
            changes.clear()
            return
        changes["district"][self._key(district)] = {"next_order": order + 1}
        changes["order"][self._key(district, order)] = {"customer": customer, "lines": len(items)}
        changes["new_order"][self._key(district, order)] = {"order": order}
        changes["customer"][self._key(district, customer)] = {"last_order": order}

    def _payment(self, district: int) -> None:
        amount = self._random.randint(100, 500_000)
        for role, row in ("warehouse", self._key()), ("district", self._key(district)):
            self._changes[role][row] = {"paid": self._read(role, row)["paid"] + amount}
        balance = self._read("customer", customer := self._customer(district))["balance"]
        self._payments += 1
        self._changes["customer"][customer] = {"balance": balance - amount}
        self._changes["history"][self._key(district, self._payments)] = {"amount": amount}

    def _order_status(self, district: int) -> None:
        if last := self._read("customer", self._customer(district)).get("last_order"):
            order = self._read("order", self._key(district, last))
            lines = self._scan("order_line", row_prefix=self._key(district, last) + b":")
            assert len(list(lines)) == order["lines"]

    def _delivery(self, carrier: int) -> None:
        changes = self._changes
        for district in range(1, DISTRICTS + 1):
            for row, _ in list(
                self._scan("new_order", row_prefix=self._key(district) + b":", limit=1)
            ):
                customer = self._key(district, self._read("order", row)["customer"])
                lines = dict(self._scan("order_line", row_prefix=row + b":"))
                total = sum(line["amount"] for line in lines.values())
                changes["new_order"][row], changes["order"][row] = None, {"carrier": carrier}
                changes["order_line"] |= {line: {"delivered": 1} for line in lines}
                balance = self._read("customer", customer)["balance"]
                changes["customer"][customer] = {"balance": balance + total}

    def _stock_level(self, district: int) -> int:
        order = self._read("district", self._key(district))["next_order"]
        lines = self._scan(
            "order_line",
            row_start=self._key(district, order - 20),
            row_stop=self._key(district, order),
        )
        stocks = self._tables["stock"].rows(sorted({self._key(line["item"]) for _, line in lines}))
        least = self._random.randint(10, 20)
        return sum(numbers(stock)["quantity"] < least for _, stock in stocks)
