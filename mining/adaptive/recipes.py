"""Every plausible recipe by which one key could have come from one earlier read.

Most are coincidences. `study.py` keeps those that other reads bear out.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from functools import cache, lru_cache, partial

from ..items import MAX_KEY, Cells
from .lists import LISTS, MAX_LISTED, RUNS, fields
from .templates import (
    CHANGES,
    CUTS,
    SAME,
    WHOLE,
    Origin,
    Piece,
    Recipe,
    Step,
    lists_in,
    punctuation,
    text_of,
)

_MAX_RUNS = 12
_MAX_QUALIFIERS = 10
_MAX_ANCHORS = 10
_MAX_STEP = 2**32
# Text is compared in pieces this long.
GRAM = 4
_MAX_SUSPECTS, _COMMON = 4, 8

Found = tuple[bytes, Piece]  # a piece, with what it gives for this read


class Explainer:
    def __init__(self, row: bytes, cells: Cells) -> None:
        origins: list[Origin] = [None, *cells, *range(min(len(cells), _MAX_QUALIFIERS))]
        texts = [(origin, text_of(origin, row, cells)) for origin in origins]
        self._texts = [(origin, text) for origin, text in texts if 0 < len(text) <= MAX_KEY]
        self._pieces = [found for origin, text in self._texts for found in _pieces(origin, text)]
        self._row = row
        # A cell may list many values, so one is looked into only when a key shows a sign of it.
        self._listed = [
            (sign, origin, cuts, part)
            for origin, text in texts
            if isinstance(origin, bytes)
            for part, cuts in _listed(text).items()
            for sign in _signs(part)
        ]

    def suspects(self, keys: Iterable[bytes]) -> list[int]:
        """Return the places of the few keys, among many, that share rare text with this read."""
        texts = [each[0] for each in (*self._pieces, *self._listed) if len(each[0]) >= GRAM]
        own = {text[-GRAM:] for text in texts} | grams(self._row[:MAX_KEY])
        shared = [own & grams(key[:MAX_KEY]) for key in keys]
        holders = Counter(gram for each in shared for gram in each)
        worth = [sum(holders[gram] <= _COMMON for gram in each) for each in shared]
        ranked = sorted(range(len(worth)), key=lambda place: -worth[place])
        return [place for place in ranked[:_MAX_SUSPECTS] if worth[place]]

    def recipes(self, key: bytes) -> set[Recipe]:
        if len(key) > MAX_KEY:
            return set()
        found: list[Found] = [
            (changed, (origin, cut, change))
            for sign, origin, cuts, part in self._listed
            if sign in key
            for changed, change in (*_changes(part), *_padded(part, key))
            if changed in key
            for cut in cuts
        ]
        found += [each for each in self._pieces if each[0] in key]
        for origin, text in self._texts:
            found += _fitted(origin, text, key)
        # Any key holds a letter or two of any other, so a short piece must stand by itself.
        words = RUNS["word"].findall(key)
        words += [
            n for w in words if not RUNS["hex"].fullmatch(w) for n in RUNS["number"].findall(w)
        ]
        alone = {*words, key[:1], key[:2], key[-1:], key[-2:]}
        found = [
            each for each in found if len(each[0]) > 2 or each[0] in alone or not each[0].isalnum()
        ]
        found.sort(key=lambda each: -len(each[0]))
        recipes: set[Recipe] = set()
        distinct: dict[bytes, Piece] = {}
        for text, piece in found:
            distinct.setdefault(text, piece)
        cover = cache(partial(_cover, list(distinct.items())))
        sizes = sorted({len(text) for text, _ in found}, reverse=True)[:4]
        for size in sizes:
            for text, piece in [each for each in found if len(each[0]) == size][:_MAX_ANCHORS]:
                for before, _, after in {key.partition(text), key.rpartition(text)}:
                    recipes.add(tuple(part for part in (before, piece, after) if part))
                    for least in 1, 3:
                        recipes.add((*cover(before, least), piece, *cover(after, least)))
        return {recipe for recipe in recipes if len(lists_in(recipe)) < 2}


def grams(text: bytes) -> set[bytes]:
    return {text[at : at + GRAM] for at in range(len(text) - GRAM + 1)}


def _cover(found: list[Found], text: bytes, least: int) -> Recipe:
    """Spell `text` with the longest pieces that fit."""
    found = [each for each in found if least <= len(each[0]) <= len(text) and each[0] in text]
    if not found:
        return (text,) if text else ()
    before, _, after = text.partition(found[0][0])
    return (*_cover(found, before, least), found[0][1], *_cover(found, after, least))


def _cuts(text: bytes) -> Iterator[Step]:
    yield WHOLE
    for kind in "word", "number":
        count = min(len(RUNS[kind].findall(text)), _MAX_RUNS)
        yield from (("run", kind, index) for index in (*range(count), *[-1] * (count > 1)))
    for separator in sorted(set(punctuation(text)) & set(b":|#/_-.,;@~ \0"))[:4]:
        count = min(text.count(separator) + 1, _MAX_RUNS)
        yield from (("part", bytes([separator]), index) for index in (*range(count), -1))


def _listed(text: bytes) -> dict[bytes, list[Step]]:
    """Return the values in a document or a list, and the cuts that give each."""
    lists: list[Step] = [("fields", path) for path in fields(text)]
    if not lists:
        lists = [("parts", bytes([each])) for each in b",;| \t\n\0" if each in text]
        lists += ("runs", "word"), ("runs", "number")
    found: dict[bytes, list[Step]] = {}
    for name, argument in lists:
        parts = LISTS[name](text, argument)
        for index, part in enumerate(parts[:MAX_LISTED]):
            if 1 < len(part) <= MAX_KEY:
                cuts: list[Step] = [(name, argument, 0)] * (len(parts) > 1)
                if name == "fields" or index >= _MAX_RUNS or len(text) > MAX_KEY:
                    places = index, *[-1] * (0 < index == len(parts) - 1)
                    cuts += ((name[:-1], argument, place) for place in places)
                known = found.setdefault(part, [])
                known += [cut for cut in cuts if cut not in known and len(known) < _MAX_ANCHORS]
    return {part: cuts for part, cuts in found.items() if cuts}


def _signs(part: bytes) -> list[bytes]:
    """A key that is made from this part holds one of these, unless it is only hashed."""
    packed = [int(part).to_bytes(8)[-4:]] if part.isdigit() and len(part) < 19 else []
    return list(dict.fromkeys([part, part[::-1], *packed]))


def _padded(part: bytes, key: bytes) -> Iterator[tuple[bytes, Step]]:
    for run in RUNS["number"].findall(key):
        if run != part and run.lstrip(b"0") == part:
            yield run, ("pad", len(run))


@lru_cache(maxsize=1024)
def _changes(part: bytes) -> list[tuple[bytes, Step]]:
    changes: list[Step] = [("reverse",), ("lower",), ("upper",)]
    if part.isdigit() and len(part) < 19:
        changes += [("pad", 0), ("pack", 8), *[("pack", 4)] * (int(part) < 2**32)]
    digest = CHANGES["md5"](part, 32)
    changed = [(CHANGES[change[0]](part, *change[1:]), change) for change in changes]
    changed += [(digest[:length], ("md5", length)) for length in (2, 3, 4, 6, 8, 16, 32)]
    return [(part, SAME), *(each for each in changed if each[0] != part)]


def _pieces(origin: Origin, text: bytes) -> Iterator[Found]:
    """The pieces that do not depend on the later key."""
    for cut in _cuts(text):
        if part := CUTS[cut[0]](text, *cut[1:]):
            for changed, change in _changes(part):
                yield changed, (origin, cut, change)


def _fitted(origin: Origin, text: bytes, key: bytes) -> Iterator[Found]:
    """The pieces whose arguments are read off the later key."""
    yield from _slices(origin, text, key)
    numbers = RUNS["number"].findall(text)[:_MAX_RUNS]
    for run in RUNS["number"].findall(key)[:_MAX_RUNS]:
        for index, number in enumerate(numbers):
            if run != number and int(run) == int(number):
                yield run, (origin, ("run", "number", index), ("pad", len(run)))
        for width in 4, 8:
            if len(text) >= width and int(run) == int.from_bytes(text[-width:]):
                cut: Step = WHOLE if len(text) == width else ("bytes", -width, None)
                yield from ((run, (origin, cut, ("unpack", n))) for n in (0, len(run)))
    for kind, base in ("number", 10), ("hex", 16):
        old, new = RUNS[kind].findall(text)[-_MAX_RUNS:], RUNS[kind].findall(key)[-_MAX_RUNS:]
        for index in range(-min(len(old), len(new)), 0):
            step = int(new[index], base) - int(old[index], base)
            for padded in (True, False) if 0 < abs(step) < _MAX_STEP else ():
                for cut, at in (WHOLE, index), (("run", kind, index), 0):
                    change = ("count", kind, at, step, padded)
                    counted = CHANGES["count"](CUTS[cut[0]](text, *cut[1:]), *change[1:])
                    if counted in key and (kind == "number" or counted == key):
                        yield counted, (origin, cut, change)
    if len(text) == len(key) and text != key:
        step, tail = int.from_bytes(key) - int.from_bytes(text), 0
        while not step % 256:
            step, tail = step // 256, tail + 1
        if abs(step) < _MAX_STEP:
            yield key, (origin, WHOLE, ("add", tail, step))


def _slices(origin: Origin, text: bytes, key: bytes) -> Iterator[Found]:
    for change, target in (SAME, key), (("reverse",), key[::-1]):
        if not any(target[at : at + 2] in text for at in range(len(target) - 1)):
            continue
        for start, _, size in SequenceMatcher(None, text, target, False).get_matching_blocks():
            if 2 <= size < len(text):
                part, stop = CHANGES[change[0]](text[start : start + size]), start + size
                back = stop - len(text) or None
                for ends in (start, back), (start, stop), (start - len(text), back):
                    yield part, (origin, ("bytes", *ends), change)
