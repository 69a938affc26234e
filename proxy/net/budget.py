"""One budget for the memory of all the calls being received and the replies not yet taken.

Up to half of it, nobody waits. Past half it is tight: a connection that wants more memory waits
for its turn, a few go at a time, and one that holds memory but has stalled is dropped. Past the
whole, the worst offender is dropped at once. Apart from that, a half-sent call has a deadline.
"""

import asyncio
import contextlib
import ctypes
from collections.abc import Callable

from palpatine.config.settings import Limits
from palpatine.config.units import format_duration, format_size

from ..wire.codec import Buffer, Chunk
from ..wire.message import SMALL
from .clock import clock
from .link import UNCOUNTED
from .tasks import Sweep

_TICK = 0.05
_TURNS = 2  # at a time
_STALLED = 1.0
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
        self.moved = 0.0  # when its peer last sent or took a byte
        self.began = 0.0  # when the first byte of a half-sent call came, if there is one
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
        if sum(map(len, parts)) <= SMALL:
            return b"".join(parts)
        async with self._assembling:
            await Account(self, _nothing, _nothing).turn()
            if len(parts) == 1 and isinstance(parts[0], bytes):
                return parts[0]
            whole, breath_at = bytearray(), 8 * SMALL
            for part in parts:
                whole += part
                if len(whole) > breath_at:
                    breath_at = len(whole) + 8 * SMALL
                    await asyncio.sleep(0)
            return whole

    def change(self, account: Account, size: int) -> None:
        self.held += size - account.held
        account.held = size
        if not size:
            self._holders.pop(account, None)
            self._turns.pop(account, None)
            return
        self._holders[account] = None
        self._most = max(self._most, self.held)
        self._sweep.start()
        while self.held > self.size:
            self._drop(self._stalled(clock()) or max(self._holders, key=lambda each: each.held))

    def admit(self, account: Account) -> bool:
        if account in self._turns or not (self.tight or self.line):
            return True
        account.waiting, self.line[account] = True, None
        self._sweep.start()
        return False

    def _review(self) -> bool:
        now = clock()
        for account in [each for each in self._holders if each.began and not each.waiting]:
            late = account.began + account.held / _SLOWEST_RATE
            if now - min(account.moved, late) > self._timeout:
                waited = format_duration(self._timeout)
                self._drop(account, DEADLINE, f"its call is still half sent after {waited}")
        while self.tight and (offender := self._stalled(now)):
            self._drop(offender)
        self._turns = {each: None for each in self._turns if now - each.moved < 4 * _TICK}
        for account in list(self.line)[: max(_TURNS - len(self._turns), 0) if self.tight else 16]:
            if account.waiting:
                del self.line[account]
                account.waiting, account.moved, self._turns[account] = False, now, None
                account.began = account.began and now
                account.resume()
        if self._most - self.held > _WORTH_RETURNING and not self.tight:
            self._most = self.held
            _return_memory()
        return bool(self._holders or self.line)

    def _stalled(self, now: float) -> Account | None:
        idle = (
            each
            for each in self._holders
            if each.held > UNCOUNTED
            and now - each.moved > _STALLED
            and not (each.waiting or each.serving)
        )
        return max(idle, key=lambda each: each.held, default=None)

    def _drop(self, account: Account, cause: str = MEMORY, problem: str = "") -> None:
        held, size = format_size(account.held), format_size(self.size)
        drop, problem = account.drop, problem or f"it holds {held}, and limits.buffers is {size}"
        account.close()
        drop(cause, problem)


def _nothing(*arguments: object) -> None:
    pass


def _closed(cause: str, problem: str) -> None:
    pass


def _return_memory() -> None:
    with contextlib.suppress(AttributeError, OSError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)
