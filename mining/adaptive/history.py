"""The latest reads, linked by connection, by host and by context.

A context is the last one, two or three reads of a connection, and has a numbered slot while any
of its occurrences is remembered. The context of one read stands for its item too. Reads lie in a
ring. A link is the distance to another read, and 0 is no link, as it is no slot.
"""

import random
from collections import deque

from .. import checksum
from ..arrays import zeros
from ..items import HOST_SHIFT, split
from ..sessions import MAX_STREAMS

# A read's future is this many reads of its connection, or of all its host's connections.
NEAR, WIDE = 10, 128
# Occurrences that a context needs before a longer one is opened under it.
_TO_GROW_FIRST, _TO_GROW_SECOND = 2, 16
# Bytes of the arrays for each place in the ring, and of an item beside its row.
_PER_READ, _PER_ITEM = 180, 48
_MAX_READS = 2**22
MAX_KINDS = 1024
# Distinct rows of one kind that are kept at hand for finding templates.
RECENT = 128
# A kind is orderless when, of at least this many successors, under this share came again.
_EVIDENCE, _LEAST_ORDER = 300, 0.03


class Evidence:
    """Signs that a kind's reads tell what comes next."""

    def __init__(self) -> None:
        # Times that an item's successor followed it again, and followed an unrelated read.
        self.again = self.elsewhere = 0.0
        self.unrelated: deque[int] = deque()  # places in the ring
        self.across = 0.0  # entries that were made for a host's reads

    def fade(self, factor: float) -> None:
        self.again *= factor
        self.elsewhere *= factor
        self.across *= factor


class Kind:
    """The reads with one prefix."""

    def __init__(self, prefix: bytes) -> None:
        self.prefix = prefix
        self.reads = 0
        self.recent: dict[int, int] = {}  # each item's latest read, by slot
        self.successors = self.repeated = 0.0
        self.orderless = False
        # Its contexts whose host's reads were searched, and those where that told more.
        self.searched = self.found = 0.0
        # For `backoff.py`: counts of reads, the last being those that a probe may still take.
        self.judged_at = self.fruitless = self.quota = 0
        self.evidence = Evidence()

    def judge(self) -> None:
        if self.successors >= _EVIDENCE:
            self.orderless = self.repeated < _LEAST_ORDER * self.successors
            self.successors /= 2
            self.repeated /= 2


class _Track:
    """One connection."""

    def __init__(self, number: int, host: "_Host | None") -> None:
        self.number, self.host = number, host
        self.last = self.growing = -1  # reads: its latest, and the first with a future to come
        self.length = 0  # from the one to the other
        self.round = -1
        self.key = self.pair = 0  # of its last one and two reads
        self.owed = 0  # reads that the future of an earlier one still lacks


class _Host:
    def __init__(self) -> None:
        self.last = -1
        self.owed = 0


class History:
    def __init__(self, memory: int) -> None:
        size = 1 << (min(memory // (_PER_READ + 2 * _PER_ITEM), _MAX_READS).bit_length() - 1)
        self.mask = size - 1
        self.head = self.tail = 0  # Reads are numbered from the first ever, and these remain.
        self._room = memory - size * _PER_READ  # for rows
        self.kinds: dict[bytes, Kind] = {}
        self.sampled: dict[bytes, Kind] = {}  # those that are learned from only in probes
        self.whole = 0  # reads of the others
        self.waiting: list[int] = []  # the contexts whose entries are due
        self._tracks: dict[int, _Track] = {}
        self._hosts: dict[int, _Host] = {}
        self._round = 0
        self._near, self._wide = NEAR, WIDE
        # By read. Those of three a read go by the context's length.
        self.next_near, self.next_wide = zeros(size), zeros(size)
        self.connection, self.previous_wide = zeros(size), zeros(size)
        self.contexts, self.earlier = zeros(3 * size), zeros(3 * size)
        # By slot.
        self.slots = slots = 2 * size
        self.key, self.order, self.item = zeros(slots), zeros(slots), zeros(slots)
        self.last, self.reads, self.held = zeros(slots), zeros(slots), zeros(slots)
        self.due, self.queued, self.revised = zeros(slots), zeros(slots), zeros(slots)
        self.promising = zeros(slots)  # It has an entry, so longer contexts may tell more.
        self.rows: list[bytes | None] = [None]
        self.kind_of: list[Kind | None] = [None]
        # Slots are found by key in chains, and the free ones form one more.
        self._buckets, self._chain, self._free, self._used = zeros(size), zeros(slots), 0, 1
        self._scatter = random.getrandbits(30) | 1  # so that no client can choose a chain

    def add(self, stream: int, item: bytes, hosted: bool) -> None:
        """`hosted` says that it comes in its true order among its host's reads."""
        track = self._tracks.get(stream)
        if track is None:
            track = self._open(stream, hosted)
        wanted = self._wanted(item)
        if not self._keeps(track, wanted):
            return
        while self.head - self.tail > self.mask or self._used + 3 > self.slots or self._room < 0:
            self._expire()
        read, at = self.head, self.head & self.mask
        self.head += 1
        self.next_near[at] = self.next_wide[at] = self.previous_wide[at] = 0
        self.connection[at] = track.number
        self.contexts[3 * at + 1] = self.contexts[3 * at + 2] = 0
        key = checksum.crc(item, 0)
        slot = self.find(key)
        if not slot or self.order[slot]:
            slot = self._new(key, 0, 0)
            self._name(slot, item)
        self._occur(slot, at)
        if not wanted:
            track.key, track.pair = key, 0
            self._link(track, read)
            return
        self._queue(slot)
        kind = self.kind_of[slot]
        assert kind is not None
        if kind.reads < 0:  # It made way for others.
            kind = self.kind_of[slot] = self._kind(kind.prefix)
        kind.reads += 1
        kind.recent[slot] = read
        if len(kind.recent) >= 2 * RECENT:
            kind.recent = dict(list(kind.recent.items())[RECENT:])
        if kind.orderless and not self.promising[slot]:
            pair = 0
        else:
            pair = checksum.crc(item, track.key ^ 1)
            if (
                self.reads[slot] >= _TO_GROW_FIRST
                and self._extend(pair, 1, slot, at) >= _TO_GROW_SECOND
            ):
                self._extend(checksum.crc(item, track.pair ^ 2), 2, slot, at)
        track.key, track.pair = key, pair
        self._link(track, read)

    def interrupt(self) -> None:
        """Some reads are missing here, so what comes next follows nothing."""
        self._tracks.clear()
        self._hosts.clear()

    def take_waiting(self) -> list[int]:
        """Each is still marked as `queued`, unless its slot has been freed."""
        waiting, self.waiting = self.waiting, []
        self._round += 1
        return waiting

    def find(self, key: int) -> int:
        slot = self._buckets[self._bucket(key)]
        while slot and self.key[slot] != key:
            slot = self._chain[slot]
        return slot

    def latest(self, item: bytes) -> int:
        """Return the number of an item's latest read, or -1."""
        slot = self.find(checksum.crc(item, 0))
        if not slot or self.order[slot]:
            return -1
        return self.head - 1 - ((self.head - 1 - self.last[slot]) & self.mask)

    def item_of(self, slot: int) -> bytes:
        kind, row = self.kind_of[slot], self.rows[slot]
        assert kind is not None
        assert row is not None
        return kind.prefix + row

    def frequency(self, slot: int) -> float:
        """An item's share of all reads, leaving out the one that brought it to notice."""
        return (self.held[slot] - 1.0) / (self.head - self.tail)

    def future(self, read: int, wide: bool) -> list[bytes]:
        """The items after a read. Of its host's, those that would be there anyway are left out."""
        at, items = read & self.mask, {}
        for distance in range(1, 1 + (WIDE if wide else NEAR)):
            step = self.next_wide[at] if wide else self.next_near[at]
            if not step:
                break
            at = (at + step) & self.mask
            slot = self.contexts[3 * at]
            if not wide or distance * self.frequency(slot) < 0.05:
                items[slot] = self.item_of(slot)
        return list(items.values())

    def _wanted(self, item: bytes) -> bool:
        """Whether to learn what follows this read."""
        kind = self.sampled.get(item[: _prefix_length(item)]) if self.sampled else None
        if kind is None:
            self.whole += 1
            return True
        if not kind.quota:
            return False
        kind.quota -= 1
        return True

    def _keeps(self, track: _Track, wanted: bool) -> bool:
        """A read that is not wanted for itself is still kept in the future of one that is."""
        host = track.host
        kept = wanted or track.owed > 0 or (host is not None and host.owed > 0)
        track.owed = self._near if wanted else max(track.owed - 1, 0)
        if host is not None:
            host.owed = self._wide if wanted else max(host.owed - 1, 0)
        if not kept:
            track.last = track.growing = -1
            track.key = track.pair = 0
            if host is not None:
                host.last = -1
        return kept

    def _extend(self, key: int, order: int, item: int, at: int) -> int:
        slot = self.find(key)
        if not slot or self.order[slot] != order:
            slot = self._new(key, order, item)
        elif self.item[slot] != item:  # Two contexts share a hash.
            return 0
        self._occur(slot, at)
        self._queue(slot)
        return self.reads[slot]

    def _occur(self, slot: int, at: int) -> None:
        place = 3 * at + self.order[slot]
        self.contexts[place] = slot
        self.earlier[place] = (at - self.last[slot]) & self.mask
        self.last[slot] = at
        self.held[slot] += 1
        if self.reads[slot] < 1 << 30:
            self.reads[slot] += 1

    def _queue(self, slot: int) -> None:
        if slot and self.reads[slot] >= self.due[slot] and not self.queued[slot]:
            self.queued[slot] = 1
            self.waiting.append(slot)
            if len(self.waiting) > 2 * self.slots:  # Freed slots are listed again when reused.
                self.waiting = list(dict.fromkeys(self.waiting))

    def _link(self, track: _Track, read: int) -> None:
        host = track.host
        if host is not None:
            if host.last >= self.tail:
                self.next_wide[host.last & self.mask] = read - host.last
                self.previous_wide[read & self.mask] = read - host.last
            host.last = read
        if track.last >= self.tail:
            self.next_near[track.last & self.mask] = read - track.last
        track.last = read
        if track.growing < self.tail:
            track.growing, track.length = read, 0
        if track.round != self._round:  # Entries were worked out from futures that now grow.
            track.round, each = self._round, track.growing
            while each < read:
                for order in range(3):
                    self._queue(self.contexts[3 * (each & self.mask) + order])
                each += self.next_near[each & self.mask]
        if track.length < NEAR:
            track.length += 1
        else:
            track.growing += self.next_near[track.growing & self.mask]

    def _open(self, stream: int, hosted: bool) -> _Track:
        if len(self._tracks) >= MAX_STREAMS:
            latest = sorted([each.last for each in self._tracks.values()])[MAX_STREAMS // 2]
            self._tracks = {s: each for s, each in self._tracks.items() if each.last >= latest}
        host = self._hosts.get(stream >> HOST_SHIFT) if hosted else None
        if hosted and host is None:
            host = self._hosts[stream >> HOST_SHIFT] = _Host()
        track = self._tracks[stream] = _Track(stream % 2**32, host)
        return track

    def _bucket(self, key: int) -> int:
        return (key * self._scatter >> 24) & self.mask

    def _new(self, key: int, order: int, item: int) -> int:
        slot = self._free
        if slot:
            self._free = self._chain[slot]
        else:
            slot = self._used
            self.rows.append(None)
            self.kind_of.append(None)
        self._used += 1
        bucket = self._bucket(key)
        self._chain[slot], self._buckets[bucket] = self._buckets[bucket], slot
        self.key[slot], self.order[slot], self.item[slot] = key, order, item if order else slot
        self.reads[slot] = self.revised[slot] = self.promising[slot] = 0
        self.due[slot] = 1 << order  # A longer context must recur more to be worth an entry.
        return slot

    def _name(self, slot: int, item: bytes) -> None:
        prefix, row = split(item)
        self.rows[slot], self.kind_of[slot] = row, self._kind(prefix)
        self._room -= _PER_ITEM + len(item)

    def _kind(self, prefix: bytes) -> Kind:
        kind = self.kinds.get(prefix)
        if kind is None:
            if len(self.kinds) >= MAX_KINDS:
                ranked = sorted([(each.reads, name) for name, each in self.kinds.items()])
                for _, name in ranked[: MAX_KINDS // 2]:
                    kind = self.kinds.pop(name)
                    kind.reads, kind.recent = -1, {}
                    self.sampled.pop(name, None)
            kind = self.kinds[prefix] = Kind(prefix)
        return kind

    def _expire(self) -> None:
        at = self.tail & self.mask
        self.tail += 1
        for order in range(3):
            slot = self.contexts[3 * at + order]
            if slot:
                self.held[slot] -= 1
                if not self.held[slot]:
                    self._release(slot)

    def _release(self, slot: int) -> None:
        bucket = self._bucket(self.key[slot])
        before = self._buckets[bucket]
        if before == slot:
            self._buckets[bucket] = self._chain[slot]
        else:
            while self._chain[before] != slot:
                before = self._chain[before]
            self._chain[before] = self._chain[slot]
        if not self.order[slot]:
            self._room += _PER_ITEM + len(self.item_of(slot))
            self.rows[slot] = self.kind_of[slot] = None
        self._chain[slot], self._free = self._free, slot
        self.queued[slot] = 0
        self._used -= 1


def _prefix_length(item: bytes) -> int:
    zeros_seen = 0
    for at in range(len(item)):
        zeros_seen += item[at] == 0
        if zeros_seen == 2:
            return at + 1
    return 0
