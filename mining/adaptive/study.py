"""Finding the key templates that hold for many reads in a sample.

Recipes are proposed from a few reads, the seeds, and tried on all of them. The one that explains
most is kept, then the one that explains most of the rest, and so on. The first seeds are the latest
reads. A table may hold many kinds of key, so later seeds are reads that share rare text with a key
that is still unexplained.

A later key counts if any connection of the same host read it, since a pool spreads one thread's
reads over several. Of those many keys, only the few that share rare text with a seed propose.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

from ..items import MAX_KEY, Cells, split
from . import templates
from .recipes import Explainer, grams
from .templates import Guard, Recipe, Template, derive, is_list, punctuation

MAX_TEMPLATES = 16  # for one prefix, from keys and from cells each
LEAST_KEYS, _LEAST_CHANCE = 4, 0.15
# A template that a sample says nothing about is kept, and loses this much of its chance.
_FADE = 0.05
_SEEDS, _SEEDS_WITH_CELLS = 22, 10
_MAX_TRIED, _MAX_ROUNDS = 400, 4
# A piece of text that n keys hold is worth 1/n as a clue.
_LEAST_CLUE = 0.5
# A template holds across connections if under this share of its keys were read soon on the same.
_NEAR = 0.75


class Seen(NamedTuple):
    row: bytes
    cells: Cells
    future: list[bytes]  # on its connection
    later: dict[bytes, None]  # those, and more on any connection of its host


Hit = tuple[int, bytes]  # a place in the sample, and a later item
Candidate = tuple[bytes, Recipe]  # with the later read's prefix


class _Trial(NamedTuple):
    hits: list[Hit]
    wrong: list[bytes]  # rows for which it gives a key that was not read


class Study:
    def __init__(self, prefix: bytes, seen: list[Seen], by_key: list[Template] | None) -> None:
        """Given the templates `by_key`, it finds only those that need cells.

        A reply must be decoded to apply one, so each has to tell something that the key does not.
        """
        self._prefix, self._seen, self._cells = prefix, seen, by_key is not None
        self._given = {
            (number, template.target + key)
            for template in by_key or ()
            for number, each in enumerate(seen)
            if template.guard.admits(each.row)
            for key in derive(template.recipe, each.row, {})
        }
        self._votes: dict[Candidate, set[bytes]] = {}  # the keys that each was seen to give
        self._trials: dict[Candidate, _Trial] = {}
        self._explained: set[Hit] = set()

    def run(self, known: list[Template]) -> list[Template]:
        count = _SEEDS_WITH_CELLS if self._cells else _SEEDS
        # A run of neighbours, since a stride could fall in step with the client and see one kind.
        seeds = [number for number, each in enumerate(self._seen) if each.later][-count:]
        self._try([*(template[:2] for template in known), *self._propose(seeds)])
        found, clues = self._choose(), self._clues(set(seeds))
        for _ in range(_MAX_ROUNDS):
            seeds = list(dict.fromkeys(c[0] for c in clues if c not in self._explained))
            seeds, explained = seeds[:_SEEDS_WITH_CELLS], len(self._explained)
            clues = [clue for clue in clues if clue[0] not in seeds]
            self._try(self._propose(seeds))
            found = self._choose()
            if len(self._explained) <= explained:
                break
        sources = {template.source for template in found}
        for template in known:
            chance = round(template.chance - _FADE, 2)
            if template.source not in sources and chance > 0 and self._untested(template):
                found.append(template._replace(chance=chance))
        return sorted(found[:MAX_TEMPLATES], key=lambda template: template.level)

    def _propose(self, seeds: list[int]) -> list[Candidate]:
        """Return the new recipes that two keys or more suggest, the simplest first."""
        votes = self._votes
        for row, cells, future, wide in map(self._seen.__getitem__, seeds):
            explainer = Explainer(row, cells)
            later = [split(item) for item in future if item != self._prefix + row]
            others = [split(item) for item in list(wide)[len(future) :]]
            later += [others[place] for place in explainer.suspects(key for _, key in others)]
            for target, key in later:
                for recipe in explainer.recipes(key):
                    if self._cells == bool(_cell_pieces(recipe)):
                        votes.setdefault((target, recipe), set()).add(key)
        agreed = [each for each in votes if len(votes[each]) > 1 and each not in self._trials]
        agreed.sort(key=lambda each: (-len(votes[each]), *_complexity(each[1])))
        return sorted(agreed[:_MAX_TRIED], key=lambda each: _complexity(each[1]))

    def _try(self, candidates: list[Candidate]) -> None:
        trials = {candidate: _Trial([], []) for candidate in candidates}
        self._trials |= trials
        for number, (row, cells, _, later) in enumerate(self._seen):
            for (target, recipe), (hits, wrong) in trials.items():
                for key in derive(recipe, row, cells):
                    if target + key in later and (key != row or target != self._prefix):
                        hits.append((number, target + key))
                    else:
                        wrong.append(row)

    def _choose(self) -> list[Template]:
        found: list[Template] = []
        seen = self._seen
        explained = self._explained = set(self._given)
        reached: set[tuple[int, bytes]] = set()  # reads, and the prefixes that they lead to
        for (target, recipe), (hits, wrong) in sorted(self._trials.items(), key=self._rank):
            own = set(hits) - self._given
            new = own - explained
            if len({item for _, item in new}) < LEAST_KEYS or 2 * len(new) < len(own):
                continue
            if self._cells and not _cells_vary(recipe, [seen[number] for number in dict(hits)]):
                continue
            for kind, right in _kinds(seen, hits, wrong).items():
                guard = _guard([seen[number].row for number, _ in right], wrong, kind)
                chance = len(right) / (1 + len(right) + sum(map(guard.admits, wrong)))
                near = [seen[n].future.index(item) for n, item in right if item in seen[n].future]
                across, leads = len(near) < _NEAR * len(right), {(n, target) for n, _ in right}
                if is_list(recipe):
                    level, across = 2, True  # Its keys share a call, however they are then read.
                elif not across:
                    level = 1 + median_low(near)
                elif 2 * len(leads & reached) < len(leads):
                    level = 1
                else:  # It only looks further down a road that another has taken.
                    continue
                if chance >= _LEAST_CHANCE and len(found) < MAX_TEMPLATES:
                    explained.update(right)
                    reached |= leads if not across else set()
                    source = templates.source_name(self._prefix, target, recipe, kind, across)
                    found.append(Template(target, recipe, guard, level, round(chance, 1), source))
        return found

    @staticmethod
    def _rank(each: tuple[Candidate, _Trial]) -> float:
        """A list must do better than one of its values would, allowing for the rest."""
        (_, recipe), (hits, wrong) = each
        return -len(hits) + ((1 + len(wrong)) / 4 if is_list(recipe) else 0)

    def _clues(self, seeds: set[int]) -> list[tuple[int, bytes]]:
        """Return reads and later items that have rare text in common, the most first."""
        items = {item for each in self._seen for item in each.future}
        held = {item: grams(split(item)[1][:MAX_KEY]) for item in items}
        holders = Counter(gram for each in held.values() for gram in each)
        worth = {}
        for number, (row, cells, future, _) in enumerate(self._seen):
            if number in seeds:
                continue
            if self._cells:
                own = grams(b"\0".join([*cells, *cells.values()])) - grams(row)
            else:
                own = grams(row[:MAX_KEY]) | grams(row[:MAX_KEY][::-1])
            for item in future:
                clue = math.fsum(1 / holders[gram] for gram in own & held[item])
                if clue >= _LEAST_CLUE and item != self._prefix + row:
                    worth[number, item] = clue
        return sorted(worth, key=worth.__getitem__, reverse=True)

    def _untested(self, template: Template) -> bool:
        """Whether the sample holds too few of its kind of key to count against it."""
        hits, wrong = self._trials[template[:2]]
        right = [hit for hit in hits if template.guard.admits(self._seen[hit[0]].row)]
        if not self._explained.isdisjoint(right):
            return False
        return max(len(right), sum(map(template.guard.admits, wrong))) < LEAST_KEYS


def _cell_pieces(recipe: Recipe) -> Recipe:
    return tuple(part for part in recipe if not isinstance(part, bytes) and part[0] is not None)


def _cells_vary(recipe: Recipe, seen: list[Seen]) -> bool:
    """If not, they only stand in for a literal."""
    pieces = _cell_pieces(recipe)
    return len({tuple(derive(pieces, each.row, each.cells)) for each in seen}) > 1


def _kinds(
    seen: list[Seen], hits: Iterable[Hit], wrong: list[bytes]
) -> dict[bytes | None, list[Hit]]:
    """Part the reads that a recipe fits by punctuation, if it fits some kinds and not all."""
    kinds: dict[bytes | None, list[Hit]] = {}
    for hit in hits:
        kinds.setdefault(punctuation(seen[hit[0]].row), []).append(hit)
    others = sum(punctuation(row) not in kinds for row in wrong)
    if len(kinds) > 1 and min(others, *map(len, kinds.values())) >= LEAST_KEYS:
        return kinds
    return {None: list(hits)}


def _complexity(recipe: Recipe) -> tuple[int, int, int, int, str]:
    """Digits in a literal are likely to be the slow end of an id, which will change."""
    literal = b"".join(part for part in recipe if isinstance(part, bytes))
    pieces = [part for part in recipe if not isinstance(part, bytes)]
    fixed = sum(cut[0] == "bytes" and cut != templates.WHOLE for _, cut, _ in pieces)
    unnamed = sum(not cut[0].startswith("field") for _, cut, _ in pieces)
    return len(re.findall(rb"[0-9]|[^ -~]", literal)), len(pieces), fixed, unnamed, repr(recipe)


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
