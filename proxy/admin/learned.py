"""The trees and key templates whose prefetches were used most, for the status page."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any
from zlib import crc32

import msgpack

from palpatine.config.names import escape
from palpatine.mining import trees
from palpatine.mining.adaptive import templates
from palpatine.mining.adaptive.grades import ACROSS, BUSIEST, GRADES
from palpatine.mining.items import split, table_and_view
from palpatine.mining.model import Entries

from ..core.explain import columns_in
from .phrases import in_words

MAX_TREES, MAX_NODES, MAX_TEMPLATES = 12, 16, 60
_SEARCHED = 2000  # of the model's keys, for trees that have not been used yet
# A pattern has paid once this many of its prefetches were used, and this share of them.
_PAID, _PAID_SHARE = 5, 0.25

Tallies = Mapping[bytes, tuple[float, float]]
Examples = Mapping[str, tuple[bytes, bytes]]  # by source: a row read, and a key made from it


def add_up(each: Iterable[Tallies]) -> Tallies:
    totals: dict[bytes, tuple[float, float]] = {}
    for tallies in each:
        for origin, (sent, used) in tallies.items():
            before = totals.get(origin, (0, 0))
            totals[origin] = before[0] + sent, before[1] + used
    return totals


def learned(entries: Entries, tallies: Tallies, examples: Examples) -> dict[str, Any]:
    origins = sorted(tallies, key=lambda origin: -tallies[origin][1])
    origins += msgpack.unpackb(entries.get(BUSIEST, b"\x90"))
    origins += (key for key in islice(entries, _SEARCHED) if isinstance(key, bytes))
    drawn = ((origin, _tree(entries, origin)) for origin in dict.fromkeys(origins))
    found = (tree | _precision(tallies, origin) for origin, tree in drawn if tree)
    recipes = [
        _template(key, template, examples) | _precision(tallies, template.source.encode())
        for key in msgpack.unpackb(entries.get(templates.INDEX, b"\x90"))
        for template in templates.unpack(entries.get(key, b"\x90"))
    ]
    recipes.sort(key=lambda template: -template["used"])
    return {"trees": list(islice(found, MAX_TREES)), "templates": recipes[:MAX_TEMPLATES]}


def _precision(tallies: Tallies, origin: bytes) -> dict[str, Any]:
    sent, used = tallies.get(origin, (0, 0))
    paid = used >= max(_PAID, _PAID_SHARE * sent)
    return {"sent": sent, "used": used, "precision": used / sent if sent else None, "paid": paid}


def _read(table: bytes, view: bytes | None, row: bytes | None) -> dict[str, Any]:
    return {
        "table": escape(table),
        "columns": "same columns" if view is None else columns_in(view.decode(errors="replace")),
        "row": None if row is None else escape(row),
    }


def _tree(entries: Entries, origin: bytes) -> dict[str, Any] | None:
    if origin.startswith(trees.TREE) and origin in entries:
        table, view, *row = origin[2:].split(b"\0", 2)
        nodes = [
            _read(node.table, node.view, node.row)
            | {"parent": node.parent, "chance": node.probability}
            for node in trees.unpack(entries[origin])[:MAX_NODES]
        ]
        return {"root": _read(table, view, row[0] if row else None), "nodes": nodes}
    if origin.count(0) < 2 or not (
        value := entries.get(crc32(origin) ^ ACROSS) or entries.get(crc32(origin))
    ):
        return None
    nodes, parent, level = [], -1, 1
    for number, later, prefix in msgpack.unpackb(value):
        grade = GRADES[number]
        if grade.level > level and nodes:  # It hangs from the last level's likeliest.
            parent = next(at for at, node in enumerate(nodes) if node["parent"] == parent)
        level = grade.level
        read = _read(*((prefix or split(origin)[0]) + later).split(b"\0", 2))
        nodes.append(read | {"parent": parent, "chance": grade.share})
    return {"root": _read(*origin.split(b"\0", 2)), "nodes": nodes}


def _template(key: bytes, template: templates.Template, examples: Examples) -> dict[str, Any]:
    (table, view), (target, columns) = table_and_view(key[1:]), table_and_view(template.target)
    guard, example = template.guard, examples.get(f"{template.source} 0")
    return {
        "from": _read(table, view.encode(), None)
        | {"row": f"{escape(guard.lead)}…{escape(guard.trail)}"},
        "to": _read(target, columns.encode(), None) | {"row": str(template)},
        "chance": template.chance,
        "words": in_words(template.recipe),
        "example": example and {"from": escape(example[0]), "to": escape(example[1])},
    }
