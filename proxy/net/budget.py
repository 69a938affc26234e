"""One budget for the memory of all the calls being received and the replies not yet taken.

Up to half of it, nobody waits. Past half it is tight: a connection that wants more memory waits
for its turn, a few go at a time, and one that holds memory but has stalled is dropped. At three
quarters, all wait for memory to be freed. If none will be, or none is for a long time, they use the
last quarter one at a time. Past the whole, the worst offender is dropped at once. Apart from that,
a half-sent call has a deadline.
"""

import asyncio
import contextlib
import ctypes
from collections.abc import Callable
from itertools import islice

from palpatine.config.settings import Limits
from palpatine.config.units import format_duration, format_size

from ..wire.codec import Buffer, Chunk
from ..wire.message import SMALL
from .clock import clock
from .link import UNCOUNTED
from .tasks import Sweep

_TICK = 0.05
_TURNS = 2  # at a time, while it is tight
_RESUMED = 16  # in one pass of the event loop, while it is not
_TRANSIT_PASSES = 16  # of the loop, and then a tick, for a reply to reach its client's account
_IDLE_TURN = 0.2  # A turn ends if its peer sends nothing for this long.
_STALLED = 3.0  # It outlasts a peer's pause for garbage collection, or its wait for a busy core.
_STARVED = 20.0  # the longest that the line stands still for peers that are slow, but moving
# A call earns a second more for each of these that has arrived, so a slow link is no offence.
_SLOWEST_RATE = 64 * 1024
# Once this much has been freed, the allocator is asked to hand it back to the system.
_WORTH_RETURNING = 32 * 2**20
MEMORY, DEADLINE = "memory", "deadline"


class Account:
    """One connection's part. `drop(cause, problem)` must end the connection."""

    def __init__(
        self, budget: "Budget", resume: Callable[[], None], drop: Callable[[str, str], None]
    ) -> None:
        self.held = 0
        self.wants = 0  # the bytes that it waits for, if it knows
        self.moved = 0.0  # when its peer last sent or took a byte
        self.began = 0.0  # when the first byte of a half-sent call came, if there is one
        self.growing = False  # It has asked for memory, for a message that is not yet whole.
        self.waiting = False  # for its turn
        self.serving = False  # The proxy owes it a reply, so it cannot be said to stall.
        self.budget, self.resume, self.drop = budget, resume, drop

    def hold(self, size: int, half_sent: bool = False) -> None:
        """Note what it holds now that something has moved. It may be dropped for that."""
        self.moved = clock()
        self.began = (self.began or self.moved) if half_sent else 0.0
        self.budget.change(self, 0 if self.drop is _closed else size)

    def may_grow(self) -> bool:
        """If it may not, it is in line, and `resume` is called in its turn."""
        return self.budget.admit(self)

    async def turn(self) -> None:
        """`may_grow`, for a coroutine."""
        if not self.may_grow():
            called = asyncio.Event()
            self.resume = called.set
            await called.wait()

    def close(self) -> None:
        if self.waiting:
            asyncio.get_running_loop().call_soon(self.resume)
        self.waiting = False
        self.hold(0)
        self.budget.line.pop(self, None)
        self.resume, self.drop = _nothing, _closed  # They pointed back at the connection.


class Budget:
    def __init__(self, limits: Limits) -> None:
        self.held = self._most = 0
        self.line: dict[Account, None] = {}
        self._holders: dict[Account, None] = {}
        self._turns: dict[Account, None] = {}
        self._overdrawn: Account | None = None  # whose turn may use the last quarter
        self._in_transit = 0  # bytes of replies that are on their way to a client's account
        self._line_moved = 0.0
        self._granting = False
        self._assembling = asyncio.Lock()
        self._sweep = Sweep(_TICK, self._review)
        self.configure(limits)

    def configure(self, limits: Limits) -> None:
        """Unless it is set, it leaves room for the largest message that is allowed."""
        chosen = "buffers" in limits.model_fields_set
        self.size = limits.buffers if chosen else max(limits.buffers, 2 * limits.message)
        self._timeout = limits.receive_timeout

    @property
    def tight(self) -> bool:
        return 2 * self.held > self.size

    async def assemble(self, parts: list[Chunk]) -> Buffer:
        """Make the body of a reply. Large ones are made one at a time, and wait for room."""
        if (size := sum(map(len, parts))) <= SMALL:
            return b"".join(parts)
        async with self._assembling:
            with contextlib.closing(Account(self, _nothing, _nothing)) as account:
                account.wants = size
                await account.turn()
                self._in_transit += size
            try:
                return await _join(parts)
            finally:
                self._arrive_later(size)

    def change(self, account: Account, size: int) -> None:
        freed, account.held = account.held - size, size
        self.held -= freed
        if account.growing and (account.serving or not size):
            account.growing = False
            self._turns.pop(account, None)
            if freed > SMALL:  # What it has received may be counted again, as a client's reply.
                self._in_transit += freed
                self._arrive_later(freed)
            self._grant_soon()
        elif freed > 0:
            self._grant_soon()
        if not size:
            self._holders.pop(account, None)
            return
        self._holders[account] = None
        self._most = max(self._most, self.held)
        self._sweep.start()
        while self.held > self.size:
            stalled = self._stalled(clock() - _STALLED)
            self._drop(stalled or max(self._holders, key=lambda each: each.held))

    def admit(self, account: Account) -> bool:
        account.growing = True
        if account.waiting:
            return False
        if account in self._turns:
            first = not self.tight or account in islice(self._turns, _TURNS)
            if account is self._overdrawn or (first and self._has_room(account)):
                return True
            del self._turns[account]
            self._enqueue(account, 0)
        elif not (self.tight or self.line) and self._has_room(account):
            return True
        else:
            # A reply's parts may be in memory already, uncounted, so it takes every other turn.
            self._enqueue(account, 1 if account.wants else len(self.line))
        return False

    def _has_room(self, account: Account) -> bool:
        return 4 * (self.held + self._in_transit + account.wants) <= 3 * self.size

    def _enqueue(self, account: Account, place: int) -> None:
        if not self.line:
            self._line_moved = clock()
        if place < len(self.line):
            self.line = dict.fromkeys([*islice(self.line, place), account]) | self.line
        account.waiting, self.line[account] = True, None
        self._sweep.start()
        self._grant_soon()

    def _arrive_later(self, size: int, passes: int = _TRANSIT_PASSES) -> None:
        if passes:
            asyncio.get_running_loop().call_soon(self._arrive_later, size, passes - 1)
        else:
            asyncio.get_running_loop().call_later(_TICK, self._arrived, size)

    def _arrived(self, size: int) -> None:
        self._in_transit -= size
        self._grant_soon()

    def _grant_soon(self) -> None:
        if self.line and not self._granting:
            self._granting = True
            asyncio.get_running_loop().call_soon(self._grant)

    def _grant(self) -> None:
        """Give turns to the head of the line, as far as there is room."""
        self._granting, now = False, clock()
        self._turns = {
            each: None for each in self._turns if now - each.moved < _IDLE_TURN and not each.serving
        }
        if self._overdrawn not in self._turns:
            self._overdrawn = None
        for _ in range(_RESUMED):
            if (account := next(iter(self.line), None)) is None:
                return
            if self._has_room(account) and not (self.tight and len(self._turns) >= _TURNS):
                self._line_moved = now
            elif self._overdrawn or self._in_transit:
                return
            elif not self._will_free():
                self._overdrawn, self._line_moved = account, now
            elif now - self._line_moved > _STARVED:
                self._overdrawn = account
            else:
                return
            del self.line[account]
            account.waiting, account.moved, self._turns[account] = False, now, None
            account.began = account.began and now
            account.resume()
        self._grant_soon()

    def _will_free(self) -> bool:
        """Whether any large message is on its way in or out."""
        moving = any(each.held > SMALL and not each.waiting for each in self._holders)
        return moving or bool(self._turns)

    def _review(self) -> bool:
        now = clock()
        for account in [each for each in self._holders if each.began and not each.waiting]:
            late = account.began + account.held / _SLOWEST_RATE
            if now - min(account.moved, late) > self._timeout:
                waited = format_duration(self._timeout)
                self._drop(account, DEADLINE, f"its call is still half sent after {waited}")
        # While the line moves, a peer that pauses harms nobody.
        patience = _STALLED if now - self._line_moved > _STALLED else _STARVED
        while self._is_short() and (offender := self._stalled(now - patience)):
            self._drop(offender)
        self._grant()
        if self._most - self.held > _WORTH_RETURNING and not self.tight:
            self._most = self.held
            _return_memory()
        return bool(self._holders or self.line)

    def _is_short(self) -> bool:
        head = next(iter(self.line), None)
        return self.tight or (head is not None and not self._has_room(head))

    def _stalled(self, since: float) -> Account | None:
        idle = (
            each
            for each in self._holders
            if each.held > UNCOUNTED and each.moved < since and not (each.waiting or each.serving)
        )
        return max(idle, key=lambda each: each.held, default=None)

    def _drop(self, account: Account, cause: str = MEMORY, problem: str = "") -> None:
        held, size = format_size(account.held), format_size(self.size)
        idle = format_duration(round(clock() - account.moved, 1))
        holding = f"it holds {held} and last moved {idle} ago, and limits.buffers is {size}"
        drop, problem = account.drop, problem or holding
        account.close()
        drop(cause, problem)


async def _join(parts: list[Chunk]) -> Buffer:
    if len(parts) == 1 and isinstance(parts[0], bytes):
        return parts[0]
    whole, yield_at = bytearray(), 8 * SMALL
    for part in parts:
        whole += part
        if len(whole) > yield_at:
            yield_at = len(whole) + 8 * SMALL
            await asyncio.sleep(0)
    return whole


def _nothing(*arguments: object) -> None:
    pass


def _closed(cause: str, problem: str) -> None:
    pass


def _return_memory() -> None:
    with contextlib.suppress(AttributeError, OSError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)
