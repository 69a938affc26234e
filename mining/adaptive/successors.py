"""Working out a context's entry from the futures of its latest occurrences.

Old habits fade as new ones are seen. What follows on the same connection is counted first. If that
tells little, so is what follows on any connection of the same host. There, most reads are other
threads', so a successor must come far more often than chance would have it (as in Mithril, SoCC
2017). The same test is put to every successor in a table that shows no order.
"""

from math import log

import msgpack

from ..arrays import zeros
from .history import NEAR, WIDE, History, Kind

_OCCURRENCES, _MAX_PREDICTIONS = 24, 12
_LEAST_SHARE, _LEAST_SHARE_FAR = 0.12, 0.3
# A connection's own successors suffice when one is this sure. A host's must beat them by this much.
_CLEAR, _BETTER = 0.75, 1.3
# It must also have been read on another connection this often, or else beat them by this much.
_CROSSING, _SHARED = 0.3, 3.0
# Chance must be less likely than this power of e to have given a context any such successor.
_SURPRISE = 3.0
# Some contexts pass by coincidence. So unless this share of a table's do, one needs this count.
_USUAL, _PLAIN = 0.3, 8
# Where hosts seldom tell more than connections, only one context in this many is searched.
_SELDOM, _PROBE = 0.02, 16
# Reads that are weighed this far apart are taken to be unrelated.
_APART = 32

_pack = msgpack.Packer().pack


class Successors:
    def __init__(self, history: History) -> None:
        self._history = history
        # By slot: the last future that held it, and then three numbers for the count under way.
        self._stamp, self._stamps = zeros(history.slots, "Q"), 0
        self._count = zeros(history.slots)
        self._distance = zeros(history.slots)  # in all
        self._crossed = zeros(history.slots)  # times that another connection read it
        self._found, self._founds = zeros(_OCCURRENCES * WIDE), 0
        self._lately = 0  # The first so many of those found were in the latest future.
        self._seen = self._best = self._turn = 0
        self._near, self._wide = NEAR, WIDE
        self.across = False  # The last entry is for all of a host's connections.
        self.searched = False  # There was enough to tell whether it should be.

    def weigh_order(self, slot: int) -> None:
        """Note whether what followed an item the time before last did so again."""
        history = self._history
        at = history.last[slot]
        if history.order[slot] or history.held[slot] < 2 or not history.next_near[at]:
            return
        before = (at - history.earlier[3 * at]) & history.mask
        if not history.next_near[before]:
            return
        successor = history.contexts[3 * ((before + history.next_near[before]) & history.mask)]
        chance = self._near * history.frequency(successor)
        if successor == slot or chance > 0.25:
            return
        kind = history.kind_of[slot]
        assert kind is not None
        kind.successors += 1
        again = self._follows(at, successor)
        kind.repeated += again
        kind.repeated -= chance
        # `chance` is too low where connections keep to their own tables, so this has a control.
        evidence = kind.evidence
        evidence.unrelated.append(at)
        if len(evidence.unrelated) > _APART:
            evidence.again += again
            evidence.elsewhere += self._follows(evidence.unrelated.popleft(), successor)

    def _follows(self, at: int, item: int) -> bool:
        history = self._history
        for _ in range(self._near):
            if not history.next_near[at]:
                break
            at = (at + history.next_near[at]) & history.mask
            if history.contexts[3 * at] == item:
                return True
        return False

    def entry(self, slot: int) -> bytes | None:
        history = self._history
        item = history.item[slot]
        kind = history.kind_of[item]
        assert kind is not None
        self.across = self.searched = False
        if kind.orderless and history.held[slot] < 2:
            return None
        self._tally(slot, False)
        seen = self._seen
        graded, best = self._graded_near(slot, kind.orderless), self._best
        value = self._packed(graded, kind) if graded else None
        if not history.order[slot] and seen > 1:
            self.searched = best >= _CLEAR * seen and seen > 3
            if best < _CLEAR * seen and self._worth_searching(kind):
                self._tally(slot, True)
                wide = self._graded_wide(slot, best)
                self.searched = self._seen > 3
                kind.searched += 1 - kind.searched / 1024
                kind.found += bool(wide) - kind.found / 1024
                usual = kind.found >= _USUAL * kind.searched
                plain = self._best >= max(_CLEAR * seen, _PLAIN, _SHARED * best)
                self.across = bool(wide) and (usual or plain)
                if self.across:
                    # The futures of a hot item overlap, so that one read can pass for many.
                    kind.evidence.across += self._wide * history.frequency(slot) < 1
                    return self._packed(wide, kind)
        return value

    def _worth_searching(self, kind: Kind) -> bool:
        self._turn = (self._turn + 1) % _PROBE
        if kind.prefix in self._history.sampled:  # Its reads are few already.
            return True
        return not self._turn or kind.searched < 512 or kind.found >= _SELDOM * kind.searched

    def _tally(self, slot: int, wide: bool) -> None:
        """Count the futures that hold each item, the latest first."""
        history = self._history
        at, order, mask = history.last[slot], history.order[slot], history.mask
        own, first = history.item[slot], self._stamps + 1
        self._founds = self._seen = self._lately = 0
        for _ in range(min(history.held[slot], _OCCURRENCES)):
            self._stamps += 1
            read, place = at, 0
            for _ in range(self._wide if wide else self._near):
                step = history.next_wide[read] if wide else history.next_near[read]
                if not step:
                    break
                read = (read + step) & mask
                item = history.contexts[3 * read]
                stamp = self._stamp[item]
                if stamp == self._stamps:
                    continue
                self._stamp[item] = self._stamps
                place += 1
                if item == own:
                    continue
                crossed = history.connection[read] != history.connection[at]
                if stamp < first:
                    self._found[self._founds] = item
                    self._founds += 1
                    self._count[item], self._distance[item] = 1, place
                    self._crossed[item] = crossed
                else:
                    self._count[item] += 1
                    self._distance[item] += place
                    self._crossed[item] += crossed
            if place or not wide:
                self._seen += 1
            if self._stamps == first:
                self._lately = self._founds
            at = (at - history.earlier[3 * at + order]) & mask

    def _graded_near(self, slot: int, strict: bool) -> list[int]:
        seen, graded = self._seen, []
        least = max(seen * _LEAST_SHARE, 2.0 if seen > 3 or strict else 1.0)
        self._best = 0
        for number in range(self._founds):
            item = self._found[number]
            count = self._count[item]
            place = (2 * self._distance[item] + count) // (2 * count)
            level = 0 if place == 1 else 1 if place <= 3 else 2
            if count < least or (level == 2 and count < _LEAST_SHARE_FAR * seen):
                continue
            if strict and not self._surprising(item, self._near):
                continue
            if count > self._best:
                reach = min(2 * self._distance[item] / count, self._near)
                self._best = count if self._beats_chance(item, reach) else self._best
            graded.append(self._ranked(slot, number, level))
        return graded

    def _graded_wide(self, slot: int, rival: int) -> list[int]:
        """Return nothing unless one successor beats the connection's best count, `rival`.

        Other threads' reads lie between a thread's own, so its nearest successor sets the scale.
        """
        seen, nearest, chosen, self._best = self._seen, float(self._wide), [], 0
        for number in range(self._founds):
            item = self._found[number]
            count = self._count[item]
            if count < 2 or count < seen * _LEAST_SHARE_FAR:
                continue
            distance = self._distance[item] / count
            reach = min(2 * distance, self._wide)
            if self._surprising(item, reach):
                chosen.append(number)
                nearest = min(nearest, distance)
                crosses = self._crossed[item] >= _CROSSING * count and count > _BETTER * rival
                # One connection may carry many threads too. Its near future then tells nothing.
                shared = count >= max(_CLEAR * seen, _SHARED * max(rival, 2))
                if count > self._best and (crosses or shared):
                    self._best = count if self._only_follows(slot, item, reach) else self._best
        graded = []
        for number in chosen if self._best else ():
            item = self._found[number]
            steps = self._distance[item] / self._count[item] / nearest
            graded.append(self._ranked(slot, number, 0 if steps < 1.4 else 1 if steps < 3.4 else 2))
        return graded

    def _only_follows(self, slot: int, item: int, reach: float) -> bool:
        """Rows that are merely popular at the same time come before each other as well."""
        history = self._history
        at, mask, allowed = history.last[slot], history.mask, self._count[item] // 4
        for _ in range(min(history.held[slot], _OCCURRENCES)):
            read, left, kept = at, reach, (at - history.tail) & mask
            while left > 0 and 0 < history.previous_wide[read] <= kept:
                left, kept = left - 1, kept - history.previous_wide[read]
                read = (read - history.previous_wide[read]) & mask
                if history.contexts[3 * read] == item:
                    allowed -= 1
                    break
            at = (at - history.earlier[3 * at]) & mask
        return allowed >= 0

    def _beats_chance(self, item: int, reach: float) -> bool:
        return 0 < 2 * reach * self._history.frequency(item) * self._seen < self._count[item]

    def _surprising(self, item: int, reach: float) -> bool:
        """By the Chernoff bound, allowing for all the items as rare that might have come so."""
        count, seen, frequency = self._count[item], self._seen, self._history.frequency(item)
        share, chance = count / seen, reach * frequency
        if not self._beats_chance(item, reach):
            return False
        evidence = count * log(share / chance)
        if count < seen:
            evidence += (seen - count) * log((1 - share) / (1 - chance))
        return evidence + log(frequency) >= _SURPRISE

    def _ranked(self, slot: int, number: int, level: int) -> int:
        """One number that sorts the likeliest first, and holds a grade and a place in `_found`."""
        count, seen = self._count[self._found[number]], self._seen
        band = 0 if seen < 2 else 1 if seen < 3 else 2 if seen < 6 else 3
        share = min(5 * count // seen, 4)
        grade = (((self._history.order[slot] * 4 + band) * 5 + share) * 3 + level) * 2
        return ((_OCCURRENCES - count) * 4096 + number) * 512 + grade + (number < self._lately)

    def _packed(self, graded: list[int], own: Kind) -> bytes:
        history = self._history
        if len(graded) > _MAX_PREDICTIONS:
            graded.sort()
            del graded[_MAX_PREDICTIONS:]
        for index in range(len(graded)):  # Now the most urgent first.
            ranked = graded[index]
            grade, item = ranked % 512, self._found[ranked // 512 % 4096]
            urgency = grade // 2 % 3 * 5 + 4 - grade // 6 % 5
            distance = self._distance[item] // self._count[item]
            graded[index] = (urgency * 256 + distance) * 4096 * 512 + ranked % (4096 * 512)
        graded.sort()
        predictions = []
        for ranked in graded:
            item = self._found[ranked // 512 % 4096]
            kind = history.kind_of[item]
            assert kind is not None
            prefix = None if kind.prefix == own.prefix else kind.prefix
            predictions.append((ranked % 512, history.rows[item], prefix))
        packed: bytes = _pack(predictions)
        return packed
