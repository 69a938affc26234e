"""The account that pays for all speculation on a table: whatever is fetched that nobody asked for.

It weighs cost against benefit, as in Patterson et al., *Informed Prefetching and Caching*.

- **Bytes.** Each byte that a client gets earns one, and `prefetch.budget` more. Each byte from the
  gateway costs one. Speculation spends only what is left over, by an estimate that is settled when
  the reply comes. So the gateway sends at most that share more than it would with no proxy.
- **Rows**, and so calls. One that is fetched unasked costs one, and gets it back when it is used.
  One that clients needed from HBase earns `prefetch.budget`. As they run low, the worst go first.
- **Time.** While the gateway and the proxy have some to spare, it is free. As either gets busy, a
  row must be likely enough to pay for its part of a call out of the calls that it saves.
"""

from .latency import Latency

KINDS = ("row", "range", "read_ahead", "columns", "refresh", "after_write", "warm")
ROW, RANGE, READ_AHEAD, COLUMNS, REFRESH, AFTER_WRITE, WARM = range(len(KINDS))
UNITS = ("calls", "rows", "bytes")

# The most that a speculative call for several rows is expected to bring, and any one row.
MAX_CALL, MAX_ROW = 256 * 1024, 2**20
# What one table can save up, and what all tables together may borrow before they have earned it.
_SAVED_ROWS, _SAVED_BYTES, _OVERDRAFT = 1000.0, 2.0 * 2**20, 3.0 * 2**20
# Of the budget in bytes, this part is left for Thrift's headers and the proxy's own upkeep.
_OVERHEAD = 0.1
# A reply that is given up has filled the sockets' buffers already.
_IN_SOCKETS = 2 * 2**20
_UNKNOWN_SIZE = 64 * 1024.0
_RISING, _FALLING = 4, 16  # rows, over which an estimate follows their sizes

# The part of a one-row call's time that another row in a call takes, and the seconds of a byte.
_ROW_PRICE, _BYTE_SECONDS = 0.45, 1e-8
# A prediction this sure adds almost no load, however busy or slow HBase is.
_SURE = 0.85
# The proxy's time has no price up to this share of a core, and its full price from this one.
_IDLE_CPU, _BUSY_CPU = 0.5, 0.8
_SATURATED = 0.5  # the pressure from which predictions wait to share the call of a miss
_PAUSE_AFTER_ERROR = 1.0
_MAX_WIDENING = 32 * 1024  # bytes that may be added to a row
# A used prefetch pays for predicting from this many reads, and this many can be paid for ahead.
# Past that, while time is short, one run of reads in a few is predicted from.
_READS_A_USE, _SAVED_READS, _RUN, _SAMPLED = 100, 8192, 256, 8


class SizeEstimate:
    """What one fetch of a shape brings: a row, or a predicted range of rows."""

    def __init__(self) -> None:
        self.bytes, self.rows = _UNKNOWN_SIZE, 1.0
        self.kept = 1.0  # the share that the cache could keep
        self.known = False

    def observe(self, size: float, kept: bool, rows: float = 1) -> None:
        memory = (_RISING if size > self.bytes else _FALLING) if self.known else 1
        self.bytes += (size - self.bytes) / memory
        self.rows += (rows - self.rows) / memory
        self.kept += (kept - self.kept) / (_FALLING if self.known else 1)
        self.known = True


class Allowance:
    """What the accounts of one process have in common."""

    def __init__(self) -> None:
        self.budget = 0.0
        self.borrowed = 0.0  # bytes
        self.pressure = self._cpu = 0.0

    def tick(self, cpu: float) -> None:
        """`cpu` is the share of the last moments for which the process was busy."""
        self._cpu += (cpu - self._cpu) / 2
        self.pressure = min(max((self._cpu - _IDLE_CPU) / (_BUSY_CPU - _IDLE_CPU), 0.0), 1.0)


class SpeculationAccount:
    def __init__(self, allowance: Allowance, counts: list[int]) -> None:
        self.counts = counts  # of each unit, for each kind
        self.latency = Latency()
        self.rows, self.bytes = _SAVED_ROWS, 0.0
        self.reserved = 0  # bytes, for speculation under way
        self._allowance = allowance
        self._paused_until = 0.0
        self._paid_reads, self._reads = _SAVED_READS, 0

    def delivered(self, size: int) -> None:
        """Note bytes that a client got, from the cache or not."""
        self._change(size * (1 + self._allowance.budget * (1 - _OVERHEAD)))

    def received(self, size: int) -> None:
        """Note bytes that came from the gateway, asked for or not."""
        self._change(-size)

    def needed(self, rows: int) -> None:
        """Note rows that a cache with no speculation would have had to ask for."""
        self.rows = min(self.rows + rows * self._allowance.budget, _SAVED_ROWS)

    def used(self, rows: float) -> None:
        """Note that rows which were paid for have been read, however late."""
        self.rows = min(self.rows + rows, _SAVED_ROWS)
        self._paid_reads = min(self._paid_reads + _READS_A_USE, _SAVED_READS)

    def spend(self, rows: float) -> None:
        self.rows -= rows

    def reserve(self, size: int) -> None:
        """Set bytes aside for a speculative fetch. `settle` must follow."""
        self.reserved += size
        self._change(-size)

    def settle(self, kind: int, reserved: int, calls: int, rows: int, size: int) -> None:
        """Count what speculation brought. Its bytes are paid for by `received`."""
        self.reserved -= reserved
        self._change(reserved)
        at, counts = len(UNITS) * kind, self.counts
        counts[at] += calls
        counts[at + 1] += rows
        counts[at + 2] += size

    def failed(self, now: float, given_up: int = 0) -> None:
        """Note a call with speculation in it that failed, or was given up past so many bytes."""
        self._paused_until = now + _PAUSE_AFTER_ERROR
        self._change(-(given_up + _IN_SOCKETS) if given_up else 0)

    def close(self) -> None:
        """Write off a forgotten table's debt."""
        self._change(max(-self.bytes, 0.0))

    def funds(self) -> float:
        """The bytes that may be spent now."""
        return max(self.bytes, 0.0) + max(_OVERDRAFT - self._allowance.borrowed, 0.0)

    def pressure(self, now: float) -> float:
        return max(self._allowance.pressure, self.latency.pressure(now))

    def saturated(self, now: float) -> bool:
        return self.pressure(now) >= _SATURATED

    def predicts(self, now: float) -> bool:
        """Whether to look for what follows the next read."""
        if self._paid_reads > 0:
            self._paid_reads -= 1
            return True
        self._reads = (self._reads + 1) % (_RUN * _SAMPLED)
        return self._reads < _RUN or not self.saturated(now)

    def price(self, size: float, alone: bool, now: float) -> float:
        """The chance of use at which a row pays for its time: in a call `alone`, or in another's.

        A miss that would have been merged with others saves only its share of a call.
        """
        latency = self.latency
        row = _ROW_PRICE + (size * _BYTE_SECONDS / latency.quickest if latency.quickest else 0.0)
        cost, saved = row + (1 - _ROW_PRICE) * alone, row + (1 - _ROW_PRICE) / latency.merged
        return min(self.pressure(now) * cost / saved, _SURE)

    def objection(
        self, chance: float, caution: float, rows: float, size: float, alone: bool, now: float
    ) -> str | None:
        """Why rows with this chance of use should not be fetched, if they should not.

        `caution` scales the chance that is asked for while the account is short of rows.
        """
        if self.rows < rows or size > self.funds():
            return "budget"
        if chance < min(caution * (1 - 2 * self.rows / _SAVED_ROWS), _SURE):
            return "budget"
        if now < self._paused_until or (chance < _SURE and self.latency.slow()):
            return "slow"
        return "busy" if chance < self.price(size / max(rows, 1.0), alone, now) else None

    def spare(self, now: float) -> float:
        """The bytes for work that can wait. It leaves some of everything to predictions."""
        if now < self._paused_until or self.latency.slow() or self.rows < _SAVED_ROWS / 2:
            return 0.0
        return max(self.funds() - MAX_CALL, 0.0)

    def widens(self, chance: float, extra: float, rows: int, now: float) -> bool:
        """Whether so many more bytes with each row pay, by this chance of saving a call."""
        worth = min(chance * self.latency.quickest / _BYTE_SECONDS, _MAX_WIDENING)
        affordable = max(extra, 1.0) * rows <= min(self.funds(), MAX_ROW)
        return extra <= worth and affordable and now >= self._paused_until

    def _change(self, size: float) -> None:
        before, self.bytes = self.bytes, min(self.bytes + size, _SAVED_BYTES)
        if before < 0 or self.bytes < 0:  # One table's great debt is not every table's.
            borrowed = min(max(-self.bytes, 0.0), _OVERDRAFT) - min(max(-before, 0.0), _OVERDRAFT)
            self._allowance.borrowed += borrowed


def largest_reply(estimate: float) -> int:
    """The bytes past which a reply with speculation in it is given up."""
    return int(2 * estimate) + MAX_ROW
