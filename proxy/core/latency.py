"""How long one table's reads take, and how much of that is spent waiting for other calls."""

# Reads take this many times as long as the quickest once they wait for one another.
_QUEUED = 1.5
# With this many reads waiting, whatever is added to them takes its whole time from a client.
_FULL_QUEUE = 8.0
_MEMORY = 32  # reads, over which the averages fade
# What lasts for this many seconds becomes the usual.
_HABIT = 300.0
# After this many seconds with no read, the queue is taken to have gone.
_LULL = 0.25
_LEAST_PATIENCE = 0.03


class Latency:
    def __init__(self) -> None:
        self.recent = 0.0  # seconds, with the wait for a connection
        self.quickest = 0.0
        self.merged = 1.0  # reads that share a call
        self._usual = self._demand = self._timed_at = 0.0

    def observe(self, seconds: float, merged: int, demand: int, now: float) -> None:
        """Note a read that shared its call with `merged` in all, while `demand` were under way."""
        if not self._usual:
            self.recent = self._usual = self.quickest = seconds
        habit = min((now - self._timed_at) / _HABIT, 1.0)
        # One stalled region must not make every read look slow.
        self.recent += (min(seconds, 2 * self.patience()) - self.recent) / _MEMORY
        self.merged += (merged - self.merged) / _MEMORY
        self._demand += (demand - self._demand) / _MEMORY
        self._usual = min(self._usual + (self.recent - self._usual) * habit, self.recent)
        self.quickest = min(self.quickest + (self.recent - self.quickest) * habit, seconds)
        self._timed_at = now

    def patience(self) -> float:
        """How long a read should wait on a call that is not just its own."""
        return 4 * self.recent + _LEAST_PATIENCE

    def slow(self) -> bool:
        """Whether HBase takes far longer than it used to."""
        return self.recent > 3 * self._usual + 0.01

    def queueing(self) -> bool:
        return self.recent > _QUEUED * self.quickest

    def pressure(self, now: float) -> float:
        """From 0 to 1: the share of an added call's time that clients' calls would wait for.

        The reads that are waiting are estimated as TCP Vegas estimates the packets in a queue. A
        few always seem to be, since no two reads take the same time.
        """
        if not self.queueing() or now - self._timed_at > _LULL + self.recent:
            return 0.0
        waiting = self._demand * (1 - self.quickest / self.recent)
        return min(max(2 * waiting / _FULL_QUEUE - 1, 0.0), 1.0)
