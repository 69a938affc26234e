"""The miner's share of a core.

It is kept over long spans and over short ones. What is saved up over a long span goes only to a
start, to a pattern that has just appeared, and to work that cannot be done in small steps.
"""

import contextlib
from collections.abc import Callable, Iterator

# It may save up this many seconds' worth, and otherwise spend this many at once.
_SAVED, _BURST = 40.0, 1.0
# After a discovery, its savings are at hand for this many seconds.
_HURRY = 15.0
# Once its savings have run out it takes no reads for this long, so that they come in long runs.
_REST = 2.0
# Of its share, the part that may go to studies for key templates, and how many seconds' worth
# may go to one round of them.
_STUDIES, _STUDIES_AT_ONCE = 0.4, 4.0
# Work that could not be divided is paid for afterwards, out of at most this part of the share.
_INSTALMENTS = 0.65
# A process that was suspended earns nothing for the time.
_LONGEST_IDLE, _LEAST_SCHEDULED = 0.25, 0.05


class Account:
    def __init__(self, share: float, wall: Callable[[], float], cpu: Callable[[], float]) -> None:
        self.share, self._wall, self._cpu = share, wall, cpu
        # Seconds of CPU: what is left over a long span, for studies, and over a short span.
        self._balance = self._studies = _SAVED * share
        self._at_hand = self.burst
        self._owed = self._elsewhere = 0.0
        self._hurry = _HURRY
        self._wall_at, self._cpu_at = wall(), cpu()
        self.behind = False  # Reads must be dropped for now.

    @property
    def burst(self) -> float:
        """The seconds of CPU that it may spend at once."""
        return _BURST * self.share

    @property
    def hurried(self) -> bool:
        return self._hurry > 0

    def hurry(self) -> None:
        """Let it spend its savings for a while."""
        self._hurry = _HURRY

    def charge(self, seconds: float) -> None:
        """Count CPU that another process spent on its behalf."""
        self._elsewhere += seconds

    def settle(self) -> None:
        """Charge the CPU that was used since the last call, and credit the time."""
        wall, cpu = self._wall(), self._cpu()
        elapsed = min(wall - self._wall_at, _LONGEST_IDLE + (cpu - self._cpu_at) / _LEAST_SCHEDULED)
        spent, earned = cpu - self._cpu_at + self._elsewhere, self.share * elapsed
        self._wall_at, self._cpu_at, self._elsewhere = wall, cpu, 0.0
        self._balance = min(self._balance + earned - spent, _SAVED * self.share)
        self._studies = min(self._studies + _STUDIES * earned, _SAVED * self.share)
        repaid = min(self._owed, _INSTALMENTS * earned)
        self._owed -= repaid
        self._at_hand = min(self._at_hand + earned - spent - repaid, self.burst)
        if self.hurried:
            self._hurry, self._at_hand, self._owed = self._hurry - elapsed, self.burst, 0.0
        if self.behind:
            self.behind = self._balance < _REST * self.share or self._at_hand < self.burst / 2
        else:
            self.behind = self._balance < 0 or self._at_hand < -self.burst / 2

    @contextlib.contextmanager
    def indivisible(self) -> Iterator[None]:
        """Work that is long and seldom, which should not cost a spell of reads all at once."""
        start = self._cpu()
        yield
        spent = self._cpu() - start
        self._owed += spent
        self._at_hand += spent

    def spend(self, study: Callable[[], None]) -> bool:
        """Run a study, if there is time for one."""
        if self._studies <= 0 or (not self.hurried and self._owed > _STUDIES_AT_ONCE * self.share):
            return False
        start = self._cpu()
        with self.indivisible():
            study()
        self._studies -= self._cpu() - start
        return True
