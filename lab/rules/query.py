"""Answering one question, straight from the traces or through the chunk cache.

A chunk is one hour of one slice, or the part of that hour which a query's edge leaves. Its name is
a hash of all that and of its reads, so a chunk whose traces have changed is never found.

An itemset that is frequent over several chunks is frequent in one of them. That gives the
candidates. Guarantees bound their counts in the other chunks, and only what those bounds leave in
doubt is counted, and kept as an unguaranteed itemset.
"""

import contextlib
import hashlib
import logging
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from palpatine.mining.traces import TraceError

from .bucket import Bucket
from .itemsets import JOIN, MAX_ITEMSETS, Counts, Rule, Sessions, TooMany, least, rules_in
from .source import HOUR, Slice, Source
from .store import Damaged, Store, path_in

log = logging.getLogger(__name__)

# A chunk is mined this far below the support asked for, which spares most later counting.
_HEADROOM = 0.5

Answer = dict[str, list[Rule]]  # by group


class Query(NamedTuple):
    what: Slice = Slice()
    since: float = -math.inf
    until: float = math.inf
    group_by: str | None = None
    support: float = 0.01
    confidence: float = 0.5
    length: int = 3

    def group(self, hour: int, client: str) -> str:
        start = datetime.fromtimestamp(0, UTC) + timedelta(seconds=hour)
        names = {"hour": f"{start:%Y-%m-%dT%H}:00Z", "day": f"{start:%Y-%m-%d}", "client": client}
        return names.get(self.group_by or "", "")


class CacheOptions(NamedTuple):
    folder: Path
    size: int
    replacement: str = "gbr"


@dataclass
class _Chunk:
    name: bytes
    hour: int
    buckets: dict[int, Bucket] = field(default_factory=dict)  # by the size of their itemsets
    sessions: dict[str, Sessions] | None = None  # by group, once read


def answer(paths: Sequence[Path], query: Query, cache: CacheOptions | None) -> Answer:
    """The cache only ever saves time: if it fails, the answer comes without it."""
    with contextlib.ExitStack() as stack:
        source = Source(stack)
        for _ in range(2 if cache else 0):
            assert cache
            try:
                with contextlib.closing(Store(*cache)) as store:
                    store.open()
                    return _Chunked(paths, query, source, store).answer()
            except TooMany:  # An hour of few sessions has more frequent itemsets than the whole.
                break
            except (Damaged, sqlite3.Error, OSError, UnicodeError, TypeError) as error:
                if isinstance(error, OSError) or _is_transient(error):
                    log.warning("answering without the cache in %s: %s", cache.folder, error)
                    break
                log.warning("the cache in %s is damaged, so it is being rebuilt", cache.folder)
                path_in(cache.folder).unlink(missing_ok=True)
        return _direct(paths, query, source)


def _is_transient(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL)


def _direct(paths: Sequence[Path], query: Query, source: Source) -> Answer:
    for number, path in enumerate(paths):
        source.load(path, number)
    baskets: defaultdict[tuple[int, str], list[list[str]]] = defaultdict(list)
    for hour, client, items in source.sessions(query.what, query.since, query.until):
        baskets[hour, client * (query.group_by == "client")].append(items)
    groups: defaultdict[str, list[list[str]]] = defaultdict(list)
    for key, some in baskets.items():
        groups[query.group(*key)] += some
    found, room = {}, MAX_ITEMSETS
    for group, some in groups.items():
        levels = Sessions(some).frequent(query.support, query.length, room)
        counts = {itemset: count for level in levels for itemset, count in level.items()}
        found[group], room = _ranked(counts, len(some), query), room - len(counts)
    return dict(sorted(found.items()))


def _ranked(counts: Counts, total: int, query: Query) -> list[Rule]:
    rules = rules_in(counts, total, query.confidence)
    return sorted(rules, key=lambda rule: (-rule.sessions, -rule.confidence, rule))


def _digest(*parts: object) -> bytes:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).digest()


class _Chunked:
    def __init__(self, paths: Sequence[Path], query: Query, source: Source, store: Store) -> None:
        self._paths, self._query, self._source, self._store = paths, query, source, store
        self._used: dict[tuple[bytes, int], Bucket | None] = {}
        self._room = MAX_ITEMSETS
        self._files: defaultdict[int, list[tuple[int, str]]] = defaultdict(list)  # by hour
        for number, path in enumerate(paths):
            for hour, digest in self._digests(path, number).items():
                if query.since < hour + HOUR and hour < query.until:
                    self._files[hour].append((number, digest))

    def answer(self) -> Answer:
        query, lengths = self._query, range(1, self._query.length + 1)
        chunks = [self._chunk(hour) for hour in sorted(self._files)]
        self._mine([chunk for chunk in chunks if len(chunk.buckets) < query.length])
        parts: defaultdict[str, list[tuple[_Chunk, str]]] = defaultdict(list)
        for chunk in chunks:
            for client in chunk.buckets[1].totals:
                parts[query.group(chunk.hour, client)].append((chunk, client))
        found = {}
        for group, each in sorted(parts.items()):
            total, counts = sum(chunk.buckets[1].totals[client] for chunk, client in each), Counts()
            for length in lengths:
                counts |= self._frequent(each, length, least(query.support, total), counts)
            found[group] = _ranked(counts, total, query)
        self._store.update(self._used)
        return found

    def _digests(self, path: Path, number: int) -> dict[int, str]:
        try:
            stat = path.stat()
        except OSError as error:
            raise TraceError(f"{path}: cannot read the file: {error.strerror}") from None
        stamp = _digest(stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        if (known := self._store.file(stamp)) is None:
            self._store.remember_file(stamp, known := self._source.digests(path, number))
        return dict(known)

    def _bounds(self, hour: int) -> tuple[float, float]:
        return float(max(hour, self._query.since)), float(min(hour + HOUR, self._query.until))

    def _chunk(self, hour: int) -> _Chunk:
        query, digests = self._query, [digest for _, digest in self._files[hour]]
        name = _digest(query.what, query.group_by == "client", self._bounds(hour), digests)
        chunk = _Chunk(name, hour)
        for length in range(1, query.length + 1):
            bucket = self._store.bucket(name, length)
            if bucket and bucket.guaranteed <= query.support:
                chunk.buckets[length], self._used[name, length] = bucket, None
        return chunk

    def _mine(self, chunks: list[_Chunk]) -> None:
        support, length = self._query.support * _HEADROOM, self._query.length
        self._read(chunks)
        for chunk in chunks:
            totals, levels = {}, {}
            for group, sessions in (chunk.sessions or {}).items():
                totals[group] = sessions.total
                levels[group] = sessions.frequent(support, length, self._room)
                self._room -= sum(map(len, levels[group]))
            for size in range(1, length + 1):
                bucket = Bucket(
                    support, totals, {g: found[size - 1] for g, found in levels.items()}
                )
                chunk.buckets[size] = self._used[chunk.name, size] = bucket

    def _read(self, chunks: Iterable[_Chunk]) -> None:
        unread = {chunk.hour: chunk for chunk in chunks if chunk.sessions is None}
        for number in sorted({number for hour in unread for number, _ in self._files[hour]}):
            self._source.load(self._paths[number], number)
        baskets: dict[int, defaultdict[str, list[list[str]]]] = {
            h: defaultdict(list) for h in unread
        }
        for first, last in _runs(dict(sorted(unread.items()))):
            bounds = self._bounds(first)[0], self._bounds(last)[1]
            for hour, client, items in self._source.sessions(self._query.what, *bounds):
                if hour in baskets:
                    baskets[hour][client * (self._query.group_by == "client")].append(items)
        for hour, groups in baskets.items():
            unread[hour].sessions = {group: Sessions(some) for group, some in groups.items()}

    def _frequent(
        self, parts: list[tuple[_Chunk, str]], length: int, enough: int, shorter: Counts
    ) -> Counts:
        buckets = [(chunk.buckets[length], group) for chunk, group in parts]
        known = [bucket.counts[group] for bucket, group in buckets]
        # The most that an itemset can count in a part that does not list it.
        unlisted = [least(b.guaranteed, b.totals[group]) - 1 for b, group in buckets]
        bounds: Counter[str] = Counter()
        for counts, most in zip(known, unlisted, strict=True):
            for itemset, count in counts.items():
                bounds[itemset] += count - most
        short = enough - sum(unlisted)
        hopeful = [s for s, n in bounds.items() if n >= short and _grounded(s, shorter)]
        doubts = [
            (part, missing)
            for part, counts, most in zip(parts, known, unlisted, strict=True)
            if most and (missing := [itemset for itemset in hopeful if itemset not in counts])
        ]
        self._read(chunk for (chunk, _), _ in doubts)
        for (chunk, group), missing in doubts:
            assert chunk.sessions
            bucket = self._used[chunk.name, length] = chunk.buckets[length]
            sessions = chunk.sessions.get(group, Sessions([]))
            bucket.counts[group].update({itemset: sessions.count(itemset) for itemset in missing})
        totals = ((s, sum([counts.get(s, 0) for counts in known])) for s in hopeful)
        return {itemset: count for itemset, count in totals if count >= enough}


def _grounded(itemset: str, shorter: Counts) -> bool:
    """Whether its subsets are all frequent."""
    items = itemset.split(JOIN)
    return all(JOIN.join(some) in shorter for some in combinations(items, len(items) - 1) if some)


def _runs(hours: dict[int, _Chunk]) -> Iterator[tuple[int, int]]:
    """Yield the first and last of each unbroken run."""
    starts = [hour for hour in hours if hour - HOUR not in hours]
    return zip(starts, [hour for hour in hours if hour + HOUR not in hours], strict=True)
