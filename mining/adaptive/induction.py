"""Finding the key templates that hold for many reads of a table.

Recipes are proposed from a few recent reads and tried on all of them. The one that explains most
is kept, then the one that explains most of the rest, and so on. Cell values stay in this module's
bounded sample: a template holds only column names and parts of later keys.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

import msgpack

from ..items import Cells, split
from ..model import Changes, Entries
from . import templates
from .recipes import Explainer
from .templates import FROM_CELLS, FROM_KEY, INDEX, Guard, Recipe, Template, derive, punctuation

MAX_PREFIXES = 256
MAX_TEMPLATES = 16  # for one prefix, from keys and from cells each
_KEPT, _KEPT_WITH_CELLS = 128, 32
_SEEDS, _SEEDS_WITH_CELLS = 20, 8
_MAX_TRIED = 400
_LEAST_KEYS, _LEAST_CHANCE = 4, 0.15
# A table is studied again after this many reads. The wait grows while nothing new is found.
_FIRST_WAIT, _LAST_WAIT = 8, 32768
# It also shrinks with time, so that a table which is seldom read has its turn.
_ROUNDS_TO_HALVE, _QUIET_WAIT = 30, 1024
_STUDIES_A_ROUND = 64


class _Seen(NamedTuple):
    row: bytes
    cells: Cells
    future: list[bytes]


class _Subject:
    def __init__(self) -> None:
        self.futures: dict[bytes, list[bytes]] = {}  # by row
        self.sampled: dict[bytes, _Seen] = {}
        self.reads, self.wait = 0, float(_FIRST_WAIT)


class Induction:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._subjects: dict[bytes, _Subject] = {}
        self._dropped: list[bytes] = []

    def note(self, item: bytes, future: list[bytes]) -> None:
        prefix, row = split(item)
        subject = self._subjects.get(prefix) or self._new_subject(prefix)
        subject.reads += 1
        subject.futures[row] = future
        if len(subject.futures) >= 2 * _KEPT:
            subject.futures = dict(list(subject.futures.items())[_KEPT:])

    def sample(self, item: bytes, cells: Cells) -> None:
        prefix, row = split(item)
        if (subject := self._subjects.get(prefix)) and row in subject.futures:
            subject.sampled[row] = _Seen(row, cells, subject.futures[row])
            if len(subject.sampled) > _KEPT_WITH_CELLS:
                del subject.sampled[next(iter(subject.sampled))]

    def publish(self) -> Changes:
        changes: Changes = {m + p: None for p in self._dropped for m in (FROM_KEY, FROM_CELLS)}
        self._dropped.clear()
        for subject in self._subjects.values():
            if subject.wait > _QUIET_WAIT:
                subject.wait *= 0.5 ** (1 / _ROUNDS_TO_HALVE)
        due = [(p, s) for p, s in self._subjects.items() if s.reads >= s.wait]
        for prefix, subject in sorted(due, key=lambda each: each[1].wait)[:_STUDIES_A_ROUND]:
            plain = [_Seen(row, {}, future) for row, future in subject.futures.items()][-_KEPT:]
            steady = True
            for mark, seen in (FROM_KEY, plain), (FROM_CELLS, list(subject.sampled.values())):
                known = templates.unpack(self._entries.get(mark + prefix, b"\x90"))
                if len(seen) >= 2 * _LEAST_KEYS:
                    found = _study(prefix, seen, known, mark == FROM_CELLS)
                    steady &= {t.source for t in found} == {t.source for t in known}
                    changes[mark + prefix] = templates.pack(found)
            subject.reads = 0
            subject.wait = (
                min(4 * subject.wait, _LAST_WAIT) if steady else max(subject.wait / 16, _FIRST_WAIT)
            )
        if changes:
            known_keys = msgpack.unpackb(self._entries.get(INDEX, b"\x90"))
            keys = [k for k in dict.fromkeys([*known_keys, *changes]) if changes.get(k, True)]
            changes |= dict.fromkeys(keys[: -2 * MAX_PREFIXES])
            changes[INDEX] = msgpack.packb(keys[-2 * MAX_PREFIXES :]) if keys else None
        return changes

    def _new_subject(self, prefix: bytes) -> _Subject:
        if len(self._subjects) >= MAX_PREFIXES:
            idle = min(self._subjects, key=lambda each: len(self._subjects[each].futures))
            del self._subjects[idle]
            if FROM_KEY + idle in self._entries or FROM_CELLS + idle in self._entries:
                self._dropped.append(idle)
        subject = self._subjects[prefix] = _Subject()
        return subject


def _study(prefix: bytes, seen: list[_Seen], known: list[Template], cells: bool) -> list[Template]:
    tried = []
    for target, recipe in dict.fromkeys([*(t[:2] for t in known), *_propose(prefix, seen, cells)]):
        hits = {}
        for number, each in enumerate(seen):
            key = derive(recipe, each.row, each.cells)
            if key and target + key in each.future and (target, key) != (prefix, each.row):
                hits[number] = target + key
        tried.append((target, recipe, hits))
    found: list[Template] = []
    explained: set[tuple[int, bytes]] = set()
    for target, recipe, hits in sorted(tried, key=lambda each: -len(each[2])):
        new = hits.items() - explained
        if len({item for _, item in new}) < _LEAST_KEYS or 2 * len(new) < len(hits):
            continue
        wrong = [each.row for number, each in enumerate(seen) if number not in hits]
        for kind, numbers in _kinds(seen, hits, wrong).items():
            guard = _guard([seen[number].row for number in numbers], wrong, kind)
            chance = len(numbers) / (1 + len(numbers) + sum(map(guard.admits, wrong)))
            if chance >= _LEAST_CHANCE and len(found) < MAX_TEMPLATES:
                explained |= {(number, hits[number]) for number in numbers}
                level = 1 + median_low(seen[n].future.index(hits[n]) for n in numbers)
                source = templates.source_name(prefix, target, recipe, kind)
                found.append(Template(target, recipe, guard, level, round(chance, 1), source))
    return sorted(found, key=lambda template: template.level)


def _kinds(
    seen: list[_Seen], hits: Iterable[int], wrong: list[bytes]
) -> dict[bytes | None, list[int]]:
    """Part the reads that a recipe fits by punctuation, if it fits some kinds and not all."""
    kinds: dict[bytes | None, list[int]] = {}
    for number in hits:
        kinds.setdefault(punctuation(seen[number].row), []).append(number)
    others = sum(punctuation(row) not in kinds for row in wrong)
    if len(kinds) > 1 and min(others, *map(len, kinds.values())) >= _LEAST_KEYS:
        return kinds
    return {None: list(hits)}


def _propose(prefix: bytes, seen: list[_Seen], cells: bool) -> Iterator[tuple[bytes, Recipe]]:
    """Yield the recipes that two reads or more suggest, the simplest first."""
    votes: Counter[tuple[bytes, Recipe]] = Counter()
    # A run of neighbours, since a stride could fall in step with the client and see one kind.
    seeds = [each for each in seen if each.future][-(_SEEDS_WITH_CELLS if cells else _SEEDS) - 2 :]
    for each in seeds:
        explainer = Explainer(each.row, each.cells)
        later = [split(item) for item in dict.fromkeys(each.future) if item != prefix + each.row]
        votes.update({(target, r) for target, key in later for r in explainer.recipes(key)})
    agreed = [
        (target, recipe)
        for (target, recipe), count in votes.items()
        if count > 1 and cells == any(not isinstance(p, bytes) and p[0] is not None for p in recipe)
    ]
    agreed.sort(key=lambda each: (-votes[each], *_complexity(each[1])))
    yield from sorted(agreed[:_MAX_TRIED], key=lambda each: _complexity(each[1]))


def _complexity(recipe: Recipe) -> tuple[int, int, int, str]:
    """Digits in a literal are likely to be the slow end of an id, which will change."""
    literal = b"".join(part for part in recipe if isinstance(part, bytes))
    pieces = [part for part in recipe if not isinstance(part, bytes)]
    fixed = sum(cut[0] == "bytes" and cut != templates.WHOLE for _, cut, _ in pieces)
    return len(re.findall(rb"[0-9]|[^ -~]", literal)), len(pieces), fixed, repr(recipe)


def _guard(right: list[bytes], wrong: list[bytes], kind: bytes | None) -> Guard:
    """Keep only those traits of the right keys that turn many wrong ones away."""
    lead, trail = _shared_word(right), _shared_word([row[::-1] for row in right])[::-1]
    marks, lengths = set(map(punctuation, right)), set(map(len, right))
    guard = Guard(punctuation=kind)
    wrong = list(filter(guard.admits, wrong))
    for trait in (
        {"lead": lead},
        {"punctuation": marks.pop()} if len(marks) == 1 else {},
        {"trail": trail},
        {"length": lengths.pop()} if len(lengths) == 1 else {},
    ):
        stricter = guard._replace(**trait)
        left = list(filter(stricter.admits, wrong))
        if len(wrong) - len(left) >= max(3, len(right) / 4):
            guard, wrong = stricter, left
    return guard


def _shared_word(rows: list[bytes]) -> bytes:
    """How they all start, short of what may be the slow end of an id."""
    first, last = min(rows), max(rows)
    shared = bytes(a for a, _ in takewhile(lambda p: p[0] == p[1], zip(first, last, strict=False)))
    word: bytes = re.findall(rb"(?s)[ -/:-~]+|.?", shared)[0]
    return word
