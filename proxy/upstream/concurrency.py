"""How many calls for one table's misses may be in flight. Those that wait behind them are merged.

A gateway that is short of processor time serves more rows in a few large calls than in many small
ones. One that waits for disks or for a long link does not, and latency alone cannot tell the two
apart. So once reads are seen to queue, the limit is set a little high and a little low in turn, and
moves toward whichever made clients wait less (Kiefer and Wolfowitz, 1952).

Where hardly any read is still quick, a queue is standing, as CoDel would say. Then a far lower
limit is tried at once. A trial that is clearly doing harm is cut short.
"""

import math

from ..core.latency import Latency

UNLIMITED = 2**30
_LEAST = 2
# With fewer reads under way than this, there is too little to merge.
_LEAST_DEMAND = 6
# A trial lasts for this many reads, and for this many times its slowest, up to so many seconds.
_READS, _ROUNDS, _LONGEST_TRIAL = 256, 5, 1.0
# In doublings: how far each trial is from the level, and the most that a pair may move it.
_SPREAD = _STEP = 0.5
_GAIN = 3.0
_LEAP = 3.0  # doublings, tried while under this share of reads take under twice the quickest's time
_STANDING = 0.1
_HARM = 1.5  # times the wait under the high limit
_RELAXING = 0.03  # Where it makes no difference, the limit rises.
_LONGEST_REST = 24  # trials with no limit, where even the loosest one does harm


class ConcurrencyLimit:
    def __init__(self) -> None:
        self.calls = UNLIMITED
        self._level = math.inf  # the base-2 logarithm of the limit
        self._side = 0  # that is being tried: 1 for high, -1 for low, and 0 for no limit
        self._leaping = self._leapt = False  # A leap that did harm is not soon repeated.
        self._began = self._observed = self._waited = self._slowest = self._high_wait = 0.0
        self._reads = self._quick = self._demand = self._rest = self._resting = 0

    def observe(self, began: float, now: float, demand: int, latency: Latency) -> None:
        """Note a client's read that has just ended, while `demand` were under way."""
        # By Little's law. Summing the reads' own waits would charge slow ones to the next trial.
        self._waited += demand * (now - max(self._observed, began))
        self._observed = now
        self._reads += 1
        self._quick += now - began < 2 * latency.quickest
        self._slowest, self._demand = max(self._slowest, now - began), max(self._demand, demand)
        lasted = now - self._began >= min(_ROUNDS * self._slowest, _LONGEST_TRIAL)
        harms = self._side < 0 and self._waited > _HARM * self._high_wait * max(self._reads, _READS)
        if harms or (lasted and self._reads >= _READS):
            self._turn(latency.queueing())
            self._began, self._waited, self._slowest = now, 0.0, 0.0
            self._reads = self._quick = self._demand = 0

    def _turn(self, queueing: bool) -> None:
        side, top = -self._side or 1, math.log2(max(self._demand, 1))
        if not queueing:
            side, self._level, self._leapt = 0, math.inf, False
        elif self._demand < _LEAST_DEMAND:  # The level is kept for the next rush.
            side = 0
        else:
            self._level = min(self._level, top)
            self._judge(self._waited / self._reads, self._level > top - 1)
        if self._resting:
            side, self._resting = 0, self._resting - 1
        standing = self._quick < _STANDING * self._reads and not self._leapt
        self._side, self._leaping = side, side < 0 and standing and self._level > top - 1
        self._leapt |= self._leaping
        level = self._level + side * (_LEAP if self._leaping else _SPREAD)
        self.calls = max(round(2**level), _LEAST) if side else UNLIMITED

    def _judge(self, wait: float, loose: bool) -> None:
        if self._side < 0 and wait > 0 and self._high_wait > 0:
            step = _GAIN * math.log(wait / self._high_wait) + _RELAXING
            harmful = step > 0 and loose
            self._rest = self._resting = min(4 * self._rest + 2, _LONGEST_REST) * harmful
            landed = self._leaping and not harmful
            # A gateway's first large calls are slow, until its JIT compiler has seen some.
            self._leapt &= not (landed or self._rest == _LONGEST_REST)
            step = -_LEAP if landed else min(max(step, -_STEP), _STEP)
            self._level = max(self._level + step, math.log2(_LEAST) + _SPREAD)
        self._high_wait = wait
