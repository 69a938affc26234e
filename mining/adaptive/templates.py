"""A key template: how one read's key is made from an earlier read's key or cells.

Its recipe is literals and pieces. A piece names an origin, cuts a part out of it, and changes that
part. A cut in `LISTS` takes each of many parts, and so gives many keys. Saved models hold the names
in `CUTS`, `LISTS` and `CHANGES`.
"""

import hashlib
import string
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from zlib import crc32

import msgpack

from palpatine.config.names import escape

from ..items import Cells
from .lists import LISTS, MAX_LISTED, RUNS, fields

# Keys in the model start with one of these, and end with the prefix of the earlier read.
FROM_KEY, FROM_CELLS = b"K", b"C"
INDEX = b"I"  # the key of a list of those keys

# It ends the source of a template that holds across a host's connections.
_ACROSS = " across"
_ALPHANUMERIC = (string.ascii_letters + string.digits).encode()


def _count(text: bytes, kind: str, index: int, step: int, padded: bool) -> bytes:
    run = list(RUNS[kind].finditer(text))[index]
    number = int(run[0], 16 if kind == "hex" else 10) + step
    if number < 0:
        raise ValueError
    digits = (b"%0*x" if kind == "hex" else b"%0*d") % (len(run[0]) * padded, number)
    return text[: run.start()] + digits + text[run.end() :]


def _add(text: bytes, tail: int, step: int) -> bytes:
    return (int.from_bytes(text) + (step << 8 * tail)).to_bytes(len(text))


CUTS: dict[str, Callable[..., bytes]] = {
    "bytes": lambda text, start, stop: text[start:stop],
    "run": lambda text, kind, index: RUNS[kind].findall(text)[index],
    "part": lambda text, separator, index: text.split(separator)[index],
    "field": lambda text, path, index: fields(text)[path][index],
}
CHANGES: dict[str, Callable[..., bytes]] = {
    "same": lambda text: text,
    "reverse": lambda text: text[::-1],
    "lower": bytes.lower,
    "upper": bytes.upper,
    "count": _count,
    "add": _add,
    "pad": lambda text, width: b"%0*d" % (width, int(text)),
    "pack": lambda text, width: int(text).to_bytes(width),
    "unpack": lambda text, width: b"%0*d" % (width, int.from_bytes(text)),
    "md5": lambda text, n: hashlib.md5(text, usedforsecurity=False).hexdigest()[:n].encode(),
}
WHOLE, SAME = ("bytes", 0, None), ("same",)

Origin = bytes | int | None  # a column's value, the nth cell's qualifier, or the key
Step = tuple[Any, ...]  # a name in one of the tables above, and its arguments
Piece = tuple[Origin, Step, Step]
Recipe = tuple[bytes | Piece, ...]


def text_of(origin: Origin, row: bytes, cells: Cells) -> bytes:
    if origin is None:
        return row
    if isinstance(origin, int):
        return list(cells)[origin].partition(b":")[2]
    return cells[origin]


def lists_in(recipe: Recipe) -> set[tuple[Origin, Step]]:
    return {part[:2] for part in recipe if not isinstance(part, bytes) and part[1][0] in LISTS}


def is_list(recipe: Recipe) -> bool:
    return bool(lists_in(recipe))


def derive(recipe: Recipe, row: bytes, cells: Cells) -> list[bytes]:
    """Return the keys that a recipe gives. It may draw on one list at most."""
    for part in recipe:
        if not isinstance(part, bytes) and part[1][0] in LISTS:
            origin, (name, argument, _), _ = part
            try:
                listed = LISTS[name](text_of(origin, row, cells), argument)[:MAX_LISTED]
            except LookupError:
                return []
            keys = [_fill(recipe, row, cells, each) for each in listed]
            return [key for key in dict.fromkeys(keys) if key]
    key = _fill(recipe, row, cells, b"")
    return [key] if key else []


def _fill(recipe: Recipe, row: bytes, cells: Cells, listed: bytes) -> bytes:
    key = b""
    try:
        for part in recipe:
            if not isinstance(part, bytes):
                origin, cut, change = part
                text = listed
                if cut[0] not in LISTS:
                    text = CUTS[cut[0]](text_of(origin, row, cells), *cut[1:])
                if not text:
                    return b""
                part = CHANGES[change[0]](text, *change[1:])
            key += part
    except (LookupError, ValueError, OverflowError):
        return b""
    return key


def punctuation(row: bytes) -> bytes:
    return row.translate(None, _ALPHANUMERIC)


class Guard(NamedTuple):
    """Which of a table's keys a template is for."""

    lead: bytes = b""
    trail: bytes = b""
    punctuation: bytes | None = None
    length: int = 0

    def admits(self, row: bytes) -> bool:
        return (
            row.startswith(self.lead)
            and row.endswith(self.trail)
            and (self.punctuation is None or punctuation(row) == self.punctuation)
            and self.length in (0, len(row))
        )


class Template(NamedTuple):
    target: bytes  # the later read's prefix
    recipe: Recipe
    guard: Guard
    level: int
    chance: float
    source: str

    @property
    def across(self) -> bool:
        return self.source.endswith(_ACROSS)

    def __str__(self) -> str:
        return "".join(escape(p) if isinstance(p, bytes) else _spell(*p) for p in self.recipe)


def source_name(
    prefix: bytes, target: bytes, recipe: Recipe, kind: bytes | None, across: bool
) -> str:
    return f"template {crc32(msgpack.packb((prefix, target, recipe, kind))):08x}{_ACROSS * across}"


def pack(templates: Sequence[Template]) -> bytes | None:
    return msgpack.packb(templates) if templates else None


def unpack(value: bytes) -> list[Template]:
    return [
        Template(target, recipe, Guard(*guard), *rest)
        for target, recipe, guard, *rest in msgpack.unpackb(value, use_list=False)
    ]


def _spell(origin: Origin, cut: Step, change: Step) -> str:
    if isinstance(origin, bytes):
        text = f"cell {escape(origin)}"
    else:
        text = "key" if origin is None else f"qualifier {origin}"
    if cut[0] != "bytes":
        by = f"split '{escape(cut[1])}'" if isinstance(cut[1], bytes) else cut[1]
        by = f"json ${escape(by.encode())}" if cut[0].startswith("field") else by
        text += f" {by}[{'*' if cut[0] in LISTS else cut[2]}]"
    elif cut != WHOLE:
        text += f"[{cut[1] or ''}:{cut[2] or ''}]"
    if change[0] in ("count", "add"):
        text += f" {change[3] if change[0] == 'count' else change[2]:+}"
    elif change != SAME:
        text += " | " + " ".join(map(str, change))
    return f"{{{text}}}"
