"""Every plausible recipe by which one key could have come from one earlier read.

Most are coincidences. `study.py` keeps those that other reads bear out.
"""

from collections.abc import Iterator
from difflib import SequenceMatcher

from ..items import MAX_CELL, Cells
from .templates import (
    CHANGES,
    CUTS,
    RUNS,
    SAME,
    WHOLE,
    Origin,
    Piece,
    Recipe,
    Step,
    punctuation,
    text_of,
)

_MAX_RUNS = 12
_MAX_QUALIFIERS = 10
_MAX_ANCHORS = 10
_MAX_STEP = 2**32

Found = tuple[bytes, Piece]  # a piece, with what it gives for this read


class Explainer:
    def __init__(self, row: bytes, cells: Cells) -> None:
        origins: list[Origin] = [None, *cells, *range(min(len(cells), _MAX_QUALIFIERS))]
        texts = ((origin, text_of(origin, row, cells)) for origin in origins)
        self._texts = [(origin, text) for origin, text in texts if 0 < len(text) <= MAX_CELL]
        self._pieces = [found for origin, text in self._texts for found in _pieces(origin, text)]

    def recipes(self, key: bytes) -> set[Recipe]:
        if len(key) > MAX_CELL:
            return set()
        found = [each for each in self._pieces if each[0] in key]
        for origin, text in self._texts:
            found += _fitted(origin, text, key)
        found.sort(key=lambda each: -len(each[0]))
        recipes: set[Recipe] = set()
        sizes = sorted({len(text) for text, _ in found}, reverse=True)[:4]
        for size in sizes:
            for text, piece in [each for each in found if len(each[0]) == size][:_MAX_ANCHORS]:
                for before, _, after in {key.partition(text), key.rpartition(text)}:
                    recipes.add(tuple(part for part in (before, piece, after) if part))
                    for least in 1, 3:
                        recipes.add(
                            (*_cover(before, found, least), piece, *_cover(after, found, least))
                        )
        return recipes


def _cover(text: bytes, found: list[Found], least: int) -> Recipe:
    """Spell `text` with the longest pieces that fit."""
    for part, piece in found:
        if len(part) >= least and part in text:
            before, _, after = text.partition(part)
            return (*_cover(before, found, least), piece, *_cover(after, found, least))
    return (text,) if text else ()


def _cuts(text: bytes) -> Iterator[Step]:
    yield WHOLE
    for kind in "word", "number":
        count = min(len(RUNS[kind].findall(text)), _MAX_RUNS)
        yield from (("run", kind, index) for index in (*range(count), *[-1] * (count > 1)))
    for separator in sorted(set(punctuation(text)) & set(b":|#/_-.,;@~ \0"))[:4]:
        count = min(text.count(separator) + 1, _MAX_RUNS)
        yield from (("part", bytes([separator]), index) for index in (*range(count), -1))


def _pieces(origin: Origin, text: bytes) -> Iterator[Found]:
    """The pieces that do not depend on the later key."""
    for cut in _cuts(text):
        part = CUTS[cut[0]](text, *cut[1:])
        changes: list[Step] = [("reverse",), ("lower",), ("upper",)]
        changes += (("md5", length) for length in (2, 3, 4, 6, 8, 16, 32))
        if part.isdigit() and len(part) < 19:
            changes += [("pad", 0), ("pack", 8), *[("pack", 4)] * (int(part) < 2**32)]
        if part:
            yield part, (origin, cut, SAME)
            for change in changes:
                if (changed := CHANGES[change[0]](part, *change[1:])) != part:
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
