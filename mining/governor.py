"""Measuring predictions, and silencing those that are seldom right.

Each source of predictions is measured by the share of them that the client soon reads. Any row is
read sooner or later, so a late use proves nothing. Those that are turned down are measured too, so
a silenced source costs HBase nothing and comes back when it would pay again. What a prediction
costs is for its table's account to say.
"""

from collections import Counter, OrderedDict

from palpatine.config.settings import Prefetch

from .sources import ANYONE, CONNECTION, HOST, Source, Sources
from .streams import HOSTS, Stream

MAX_TALLIES = 2048
# Predictions that are being measured. A later one takes the place of one with the same hash.
_TRIALS = 16384
# The reads of its connection, or of its host, that a prediction may take to come true.
_SOON, _SOON_ON_HOST = 24, 256
# A source's record fades over about this many predictions.
_MEMORY = 400.0
# One that has had this many trials, and is below this part of the bar, is measured on a sample.
_KNOWN, _SILENT, _SAMPLE = 40.0, 0.6, 7
# So is one whose rows were in the cache already this many times running, while its client hits.
_NEEDLESS = 512
_HIGHEST_BAR = 0.9
# A read that is some way off can be predicted again later, so each step raises the bar by this.
_FAR = 0.25
# Unless clients overtake this share of prefetches: then later is too late.
_OVERTAKEN = 0.1
# While other threads push this share of prefetches out before use, far ones yield to near ones.
_CROWDED, _PACKED = 0.03, 0.1


class _Tally:
    def __init__(self) -> None:
        self.sent = self.used = 0


class _Count:
    def __init__(self) -> None:
        self.reads = 0


class _Trial:
    def __init__(self) -> None:
        self.key = self.owner = self.due = self.began = 0
        self.source: Source | None = None
        self.tally: _Tally | None = None  # if it was sent


class Governor:
    def __init__(self, settings: Prefetch) -> None:
        self.sources = Sources()
        self.withheld: Counter[str] = Counter()  # by reason
        self._overtaken = self._lost = 0.0
        self._trials: list[_Trial | None] = [None] * _TRIALS
        self._tallies: OrderedDict[bytes, _Tally] = OrderedDict()  # of prefetches, by origin
        self._host_reads = [_Count() for _ in range(HOSTS)]
        self._all_reads = 0
        self._connection, self._host, self._anyone = CONNECTION, HOST, ANYONE
        self.configure(settings)

    def configure(self, settings: Prefetch) -> None:
        self._precision = settings.min_precision

    def heeds(self, source: Source, hit: bool, price: float) -> bool:
        """Whether to look at a source's next prediction at all, after a plain hit or otherwise.

        `price` is the least chance that pays for a row's time just now.
        """
        needless = hit and source.cached >= _NEEDLESS
        if not needless and (source.tried < _KNOWN or not self._silent(source, price)):
            return True
        source.turn = (source.turn + 1) % _SAMPLE
        return not source.turn

    def caution(self, source: Source, level: int) -> float:
        """How many times the usual bar to set for a read that is `level` reads ahead."""
        if not source.estimated:
            return 0.0
        return 1 + _FAR * min(level - 1, 4) * (self._overtaken < _OVERTAKEN)

    def admit(
        self, source: Source, key: int, level: int, origin: bytes, stream: Stream, veto: str | None
    ) -> bool:
        """Judge a prediction whose row is not cached. If it passes, the caller must fetch it.

        `key` is the CRC-32 of its item, and `veto` any objection to its cost.
        """
        reason = self._objection(source, level, veto)
        owner = self._owner(source.scope, stream)
        trial, reads = self._trial(key, owner), self._reads(source.scope, stream)
        earlier = trial.source
        running = earlier is not None and trial.key == key and trial.owner == owner
        running = running and trial.due >= reads
        if reason is not None:
            if running:
                return False
            self.withheld[reason] += 1
        elif earlier is not None and running and trial.tally is None:
            earlier.tried = max(earlier.tried - 1, 0.0)  # It is measured as sent instead.
        memory = _MEMORY / 4 if self._silent(source, 0.0) else _MEMORY
        source.used -= source.used / memory
        source.tried += 1 - source.tried / memory
        trial.key, trial.owner, trial.source, trial.tally = key, owner, source, None
        trial.due = reads + (_SOON if source.scope == self._connection else _SOON_ON_HOST)
        if reason is None:
            trial.began = self._all_reads
            trial.tally = self._tally(origin or stream.item)
        return reason is None

    def read(self, stream: Stream) -> None:
        stream.reads += 1
        self._all_reads += 1
        host = self._host_reads[stream.host]
        host.reads += 1

    def needed(self, key: int, stream: Stream, missed: bool, joined: bool) -> None:
        """Note a read that the cache alone could not have answered."""
        for scope in range(3):
            owner = self._owner(scope, stream)
            trial = self._trials[self._place(key, owner)]
            if trial is None or trial.key != key or trial.owner != owner:
                continue
            source, tally, trial.source = trial.source, trial.tally, None
            if source is None:
                continue
            soon = self._reads(scope, stream) <= trial.due
            if soon and not (missed and tally is not None):
                source.used += 1
            if tally is not None:
                tally.used += not missed
                self._overtaken += (joined - self._overtaken) / _MEMORY
                if soon and scope != self._anyone:
                    own = stream.reads + _SOON - trial.due if scope == self._connection else 0
                    crowded_out = missed and self._all_reads - trial.began > 2 * own
                    self._lost += (crowded_out - self._lost) / _MEMORY

    def tallies(self) -> dict[bytes, tuple[float, float]]:
        """Prefetches sent and used, by what predicted them."""
        return {origin: (tally.sent, tally.used) for origin, tally in self._tallies.items()}

    def _silent(self, source: Source, price: float) -> bool:
        return source.estimated and source.chance() < _SILENT * max(self._precision, price)

    def _objection(self, source: Source, level: int, veto: str | None) -> str | None:
        bar = min(self._precision * self.caution(source, level), _HIGHEST_BAR)
        if source.chance() < max(bar, source.least) if source.estimated else source.hopeless():
            return "unpaid"
        crowded = source.graded and level > 1 and self._lost > (_CROWDED if level > 2 else _PACKED)
        return "busy" if veto is None and crowded else veto

    def _owner(self, scope: int, stream: Stream) -> int:
        if scope == self._connection:
            return stream.number
        host = stream.host
        return -2 - host if scope == self._host else -1

    def _reads(self, scope: int, stream: Stream) -> int:
        if scope == self._connection:
            return stream.reads
        host = self._host_reads[stream.host]
        return host.reads if scope == self._host else 0

    def _place(self, key: int, owner: int) -> int:
        return (key + owner % _TRIALS * 7919) % _TRIALS

    def _trial(self, key: int, owner: int) -> _Trial:
        place = self._place(key, owner)
        trial = self._trials[place]
        if trial is None:
            trial = self._trials[place] = _Trial()
        return trial

    def _tally(self, origin: bytes) -> _Tally:
        tally = self._tallies.pop(origin, None)
        if tally is None:
            tally = _Tally()
            if len(self._tallies) >= MAX_TALLIES:
                self._tallies.popitem(last=False)
        self._tallies[origin] = tally
        tally.sent += 1
        return tally
