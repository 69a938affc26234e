"""How busy the gateway and the proxy are, judged from the calls that go by."""

# The proxy is saturated from this share of a core. The gateway is when this many calls are under
# way, and they take this many times as long as the quickest: they wait for one another.
_BUSY_CPU, _BUSY_CALLS, _QUEUED = 0.7, 12.0, 1.5
# Either stays so until its figure has fallen to this part of that.
_EASED = 0.5
# What lasts for this many seconds becomes the usual.
_HABIT = 300.0
_PAUSE_AFTER_ERROR = 1.0


class Load:
    def __init__(self) -> None:
        self.slow = False  # HBase takes far longer than it used to.
        self.saturated = False  # A call that is added takes time from another.
        self.paused_until = 0.0
        self._recent = self._usual = self._quickest = self._timed_at = 0.0
        self._calls = self._cpu = self._ticked_at = 0.0

    def fetched(self, seconds: float, rows: int, in_flight: int, now: float) -> None:
        self._calls += (in_flight - self._calls) / 32
        if rows > 1:
            return
        if not self._usual:
            self._recent = self._usual = self._quickest = seconds
        habit = min((now - self._timed_at) / _HABIT, 1.0)
        self._recent += (seconds - self._recent) / 16
        self._usual = min(self._usual + (self._recent - self._usual) * habit, self._recent)
        self._quickest = min(self._quickest + (self._recent - self._quickest) * habit, seconds)
        self._timed_at = now
        self.slow = self._recent > 3 * self._usual + 0.01

    def tick(self, cpu: float, now: float) -> None:
        self._cpu += (cpu - self._cpu) / 2
        if self._timed_at < self._ticked_at:  # Calls have stopped, or nearly.
            self._calls *= 0.75
        self._ticked_at = now
        eased = _EASED if self.saturated else 1.0
        queued = self._calls >= eased * _BUSY_CALLS and self._recent >= _QUEUED * self._quickest
        self.saturated = queued or self._cpu >= eased * _BUSY_CPU

    def failed(self, now: float) -> None:
        self.paused_until = now + _PAUSE_AFTER_ERROR

    @property
    def latency(self) -> float:
        """The seconds that fetching one row has taken lately, or 0 before the first."""
        return self._recent

    @property
    def patience(self) -> float:
        """How long a read should wait on a prefetch before it asks for itself."""
        return 4 * self._recent + 0.02
