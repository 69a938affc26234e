"""The miner's share of a core."""

from collections.abc import Callable

# It may save up this many seconds' worth, so that it learns at once on starting and after a lull.
_SAVED = 40.0
# Once it has run out it takes no reads for this long, so that those it takes come in long runs.
_REST = 2.0
# Of its share, the part that may go to studies for key templates.
_STUDIES = 0.4
# A process that was suspended earns nothing for the time.
_LONGEST_IDLE, _LEAST_SCHEDULED = 0.25, 0.05


class Account:
    def __init__(self, share: float, wall: Callable[[], float], cpu: Callable[[], float]) -> None:
        self.share, self._wall, self._cpu = share, wall, cpu
        self._balance = self._studies = _SAVED * share  # seconds of CPU
        self._wall_at, self._cpu_at = wall(), cpu()
        self.behind = False  # Reads must be dropped for now.

    def settle(self) -> None:
        """Charge the CPU that was used since the last call, and credit the time."""
        wall, cpu = self._wall(), self._cpu()
        spent = cpu - self._cpu_at
        earned = self.share * min(wall - self._wall_at, _LONGEST_IDLE + spent / _LEAST_SCHEDULED)
        self._wall_at, self._cpu_at = wall, cpu
        self._balance = min(self._balance + earned - spent, _SAVED * self.share)
        self._studies = min(self._studies + _STUDIES * earned, _SAVED * self.share)
        self.behind = self._balance < (_REST * self.share if self.behind else 0)

    def spend(self, study: Callable[[], None]) -> bool:
        """Run a study, if there is time for one."""
        if self._studies <= 0:
            return False
        start = self._cpu()
        study()
        self._studies -= self._cpu() - start
        return True
