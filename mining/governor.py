"""Deciding which predictions are worth a fetch.

Each source of predictions is measured by the share of them that the client soon reads. Any row is
read sooner or later, so a late use proves nothing. One that is turned down is measured too, so a
silenced source costs HBase nothing and comes back when it would pay again.

The budget is an account. A prefetch costs one row and gets it back when used; every row that
clients needed from HBase adds `prefetch.budget`. As the account runs low the bar rises, so the
worst predictions go first.
"""

from collections import Counter, OrderedDict
from dataclasses import dataclass

from palpatine.config.settings import Prefetch

from .heuristics.base import Stream
from .items import Prediction

# A row that is read again after a write is wanted however late that is.
REWRITTEN = "rewritten"
MAX_SOURCES, MAX_TALLIES = 16384, 2048
# Predictions that are being measured, and the reads of its client that each may take to come true.
MAX_TRIALS, _SOON = 4096, 24
# Rows of credit that can be saved up.
_SAVINGS = 1000
# A source's record fades over about this many predictions.
_MEMORY = 400
# A predictor's own estimate counts as this many predictions.
_ESTIMATE_WEIGHT = 6
# The paper's heuristics make no estimate. They are given longer, and stopped only if hopeless.
_BENEFIT_OF_DOUBT, _HOPELESS = 200, 0.05
# While HBase is slow, only predictions this sure are sent: they add almost no load.
_SURE = 0.9
_PAUSE_AFTER_ERROR = 1.0
# A read that is some way off can be predicted again later, so each step raises the bar by this.
_FAR = 0.25
# Unless clients overtake this share of prefetches: then later is too late.
_HURRIED = 0.1


@dataclass(slots=True)
class Record:
    tried: float = 0
    used: float = 0


class Governor:
    def __init__(self, settings: Prefetch) -> None:
        self.settings = settings
        self.records: dict[str, Record] = {}
        self.withheld: Counter[str] = Counter()  # by reason
        self.slow = False
        self._credit, self._overtaken = float(_SAVINGS), 0.0
        # By stream and item: the record, the read by which it is due, and its tally if it was sent.
        self._trials: OrderedDict[tuple[int, bytes], tuple[Record, int, Record | None]] = (
            OrderedDict()
        )
        self._tallies: OrderedDict[bytes, Record] = OrderedDict()  # of prefetches, by origin
        self._recent = self._usual = self._timed_at = self._paused_until = 0.0

    def admit(self, prediction: Prediction, stream: Stream, now: float) -> bool:
        """Judge a prediction whose row is not cached. If it passes, the caller must fetch it."""
        record = self.records.get(prediction.source) or self._new_record(prediction.source)
        chance = self.chance(prediction)
        if prediction.chance is None:
            pays = record.tried < _BENEFIT_OF_DOUBT or record.used >= _HOPELESS * record.tried
            bar = 0.0
        else:
            far = 1 + _FAR * min(prediction.level - 1, 4) * (self._overtaken < _HURRIED)
            pays = chance >= min(self.settings.min_precision * far, _SURE)
            bar = min(far * (1 - 2 * self._credit / _SAVINGS), _SURE)
        reason = None
        if not pays:
            reason = "unpaid"
        elif self._credit < 1 or chance < bar:
            reason = "budget"
        elif now < self._paused_until or (self.slow and chance < _SURE):
            reason = "slow"
        key, trials = (stream.number, prediction.prefix + prediction.row), self._trials
        tally = None
        if reason is None:
            self._credit -= 1
            tally = self._tally(prediction.origin or stream.item)
        elif key in trials and trials[key][1] >= stream.reads:
            return False
        else:
            self.withheld[reason] += 1
        if (earlier := trials.pop(key, None)) and not earlier[2] and earlier[1] >= stream.reads:
            earlier[0].tried = max(earlier[0].tried - 1, 0)  # It is measured as sent instead.
        record.tried += 1 - record.tried / _MEMORY
        record.used -= record.used / _MEMORY
        if not prediction.source.startswith(REWRITTEN):
            trials[key] = record, stream.reads + _SOON, tally
        elif reason:
            trials[key] = record, stream.reads + MAX_TRIALS, None
        if len(trials) > MAX_TRIALS:
            trials.popitem(last=False)
        return reason is None

    def used(self, source: str) -> None:
        """Note that a prefetch was used, however late."""
        if source.startswith(REWRITTEN) and source in self.records:
            self.records[source].used += 1
        self._credit += 1

    def needed(self, item: bytes, stream: Stream, missed: bool, joined: bool = False) -> None:
        """Note a read that the cache alone could not have answered."""
        self._credit = min(self._credit + self.settings.budget, _SAVINGS)
        if trial := self._trials.pop((stream.number, item), None):
            record, due, tally = trial
            record.used += stream.reads <= due and not (tally and missed)
            if tally:
                tally.used += not missed
                self._overtaken += (joined - self._overtaken) / _MEMORY

    def chance(self, prediction: Prediction) -> float:
        """The predictor's estimate, corrected by how its source has fared."""
        record = self.records.get(prediction.source) or Record()
        if prediction.chance is None:
            return (record.used + _BENEFIT_OF_DOUBT) / (record.tried + _BENEFIT_OF_DOUBT)
        return (record.used + _ESTIMATE_WEIGHT * prediction.chance) / (
            record.tried + _ESTIMATE_WEIGHT
        )

    def tallies(self) -> dict[bytes, tuple[float, float]]:
        """Prefetches sent and used, by what predicted them."""
        return {origin: (tally.tried, tally.used) for origin, tally in self._tallies.items()}

    def timed(self, seconds: float, now: float) -> None:
        """Note how long HBase took over one row. What lasts for minutes becomes the usual."""
        if not self._usual:
            self._recent = self._usual = seconds
        self._recent += (seconds - self._recent) / 16
        self._usual += (self._recent - self._usual) * min((now - self._timed_at) / 300, 1)
        self._usual = min(self._usual, self._recent)
        self._timed_at = now
        self.slow = self._recent > 3 * self._usual + 0.01

    def failed(self, now: float) -> None:
        self._paused_until = now + _PAUSE_AFTER_ERROR

    @property
    def patience(self) -> float:
        """How long a read should wait on a prefetch before it asks for itself."""
        return 4 * self._recent + 0.02

    def _tally(self, origin: bytes) -> Record:
        tally = self._tallies.pop(origin, Record())
        self._tallies[origin] = tally
        tally.tried += 1
        if len(self._tallies) > MAX_TALLIES:
            self._tallies.popitem(last=False)
        return tally

    def _new_record(self, source: str) -> Record:
        if len(self.records) >= MAX_SOURCES:
            del self.records[next(iter(self.records))]
        record = self.records[source] = Record()
        return record
