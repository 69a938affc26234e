"""What one worker knows of one row. Asking changes nothing."""

from typing import Any
from zlib import crc32

from palpatine.cache.coherence import rule_for
from palpatine.cache.entry import Entry
from palpatine.cache.ranges import Chunk
from palpatine.cache.spans import Spans
from palpatine.config.names import escape
from palpatine.mining.heuristics.base import Offers
from palpatine.mining.items import prefix_of, table_and_view
from palpatine.mining.streams import Stream

from .cells import short_cells
from .engine import Engine
from .refresh import route_of
from .routes import Route, view_in

_MAX_LISTED = 32


def columns_in(view: str) -> str:
    """Spell a view for people."""
    columns, _, rest = view.partition("?")
    form, _, options = rest.partition(".")
    notes = {"range": "scan", "prefix": "scan", "exists": "existence", "cells": "versions"}
    extras = [notes.get(form), "with options" if options not in ("", "00") else None]
    return ", ".join(filter(None, [columns or "whole row", *extras]))


def explain(engine: Engine, table: bytes, row: bytes, now: float) -> dict[str, Any]:
    state = engine.tables.get(table)
    entries = state.rows.entries(row)[:_MAX_LISTED] if state else []
    routes = [route_of(engine, table, entry.shape) for entry in entries]
    pairs = list(zip(entries, routes, strict=True))
    return {
        "bypass": _bypass(engine, table, row, now),
        "cached": [_describe(entry, route, now) for entry, route in pairs],
        "predicts": _predictions(engine, table, row, pairs)[:_MAX_LISTED],
    }


def cached(engine: Engine, table: bytes, rows: list[bytes]) -> tuple[int, int]:
    """The table's entries, and how many of them are those of these rows."""
    state = engine.tables.get(table)
    return (
        (state.rows.index.count, sum(len(state.rows.entries(r)) for r in rows)) if state else (0, 0)
    )


def _bypass(engine: Engine, table: bytes, row: bytes, now: float) -> str | None:
    settings, state = engine.settings, engine.tables.get(table)
    mode = settings.coherence(table, None).name
    spans = engine.cache.spans.get(table) or Spans(engine.lease)
    rule = rule_for(settings.coherence(table, None), 0)
    reasons = {
        "mode is observe": settings.mode == "observe",
        "cache.size is 0": not settings.cache.size,
        "the table has cache: false": not settings.table(table).cache,
        "the table's coherence is polled": mode == "polled",
        "the table's max_age is 0": not settings.max_age(table)
        and mode not in ("temporal", "one-time"),
        "the feed is not healthy": not spans.at(row).vouches(rule, now, now),
        "the table is being changed, or a change to it may yet land": state and state.rows.blocked,
        "the row is being written, or a write to it may yet land": state and state.rows.held(row),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _describe(entry: Entry, route: Route | None, now: float) -> dict[str, Any]:
    fresh = route is not None and not route.rows.blocked and route.serves(entry, now)
    life = min(entry.born + route.max_age, entry.expires) - now if route and fresh else 0
    return {
        "columns": columns_in(view_in(entry.shape)),
        "age_seconds": now - entry.born,
        "fresh": fresh,
        "seconds_left": life if life < 1e12 else None,
        "bytes": entry.size,
        "space": "prefetch" if entry.prefetched else "main",
        "changes_behind": entry.behind,
    }


def _predictions(
    engine: Engine, table: bytes, row: bytes, cached: list[tuple[Entry, Route | None]]
) -> list[dict[str, Any]]:
    heuristic = engine.heuristics.get(engine.settings.heuristic(table))
    if heuristic is None:
        return []
    offers = Offers()
    for prefix in dict.fromkeys([prefix_of(table, ""), *engine.prefixes(table)]):
        heuristic.predict(Stream(0), prefix, row, crc32(prefix + row), offers)
    for entry, route in cached:
        if (
            route
            and not isinstance(entry, Chunk)
            and heuristic.reads_cells(route.prefix, row, offers)
        ):
            heuristic.follow(route.prefix, row, short_cells(route.shape, entry.body), offers)
    found: dict[bytes, dict[str, Any]] = {}
    for prediction in sorted(offers.listed, key=lambda prediction: prediction.level):
        name, view = table_and_view(prediction.prefix)
        found.setdefault(
            prediction.prefix + prediction.row,
            {
                "table": escape(name),
                "row": escape(prediction.row),
                "columns": columns_in(view),
                "by": prediction.source.name.split()[0],
                "chance": min(prediction.source.chance(), 1)
                if prediction.source.estimated
                else None,
            },
        )
    return list(found.values())
