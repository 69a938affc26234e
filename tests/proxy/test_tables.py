"""How long tables, routes and what is learned last, and what happens past their bounds."""

import pytest

from palpatine.cache import store
from palpatine.config import loader
from palpatine.mining.items import prefix_of
from palpatine.proxy.core import engine as engines
from palpatine.proxy.core import ttls
from palpatine.proxy.core.changes import Kind, Record, spans_record, table_changed
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.expiry import Expiry
from palpatine.proxy.core.metrics import Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.core.refresh import Refresher
from palpatine.proxy.core.routes import MAX_ROUTES
from palpatine.proxy.feed.stream import ChangeStream
from palpatine.proxy.wire.codec import BINARY
from palpatine.proxy.wire.views import View

ROOM = 20


@pytest.fixture
def engine(monkeypatch):
    for module in store, engines, ttls:
        monkeypatch.setattr(module, "MAX_TABLES", ROOM)
    return Engine(loader.load(None, []), Metrics(), Outlet())


def route(engine, table, column=None):
    view = View("row", [(b"f", column)] if column else [], {})
    return engine.routes(BINARY).find(prefix_of(table, str(view)))


def read(engine, table, now=0):
    if (found := route(engine, table)) is None:
        engine.routes(BINARY).remember(table, (table, "uncached"))
        return "bypass"
    if entry := found.fresh(b"r", now):
        engine.cache.use(entry)
        return "hit"
    if not (fill := found.rows.begin(b"r", found.key, now)):
        return "held"
    engine.cache.complete(fill, b"v")
    return "miss"


def names(count):
    return [b"t%d" % number for number in range(count)]


def test_past_the_cap_only_the_extra_tables_go_uncached(engine):
    changes = ChangeStream(engine)
    assert [read(engine, name) for name in names(ROOM + 2)] == ["miss"] * ROOM + ["bypass"] * 2
    assert (engine.turned_away, engine.routes(BINARY).templates) == (b"t21", {})
    changes.apply(Record(Kind.HOLD_ROWS, b"t20", [b"r"]))
    changes.apply(spans_record(Kind.LAPSE, b"t20", [(5, 6)]))
    changes.apply(Record(Kind.BLOCK, b"t21", []))
    changes.apply(table_changed(b"t21"))
    assert {read(engine, name) for name in names(ROOM)} == {"hit"}
    for name in names(ROOM):
        changes.apply(table_changed(name))
    assert [read(engine, b"t20"), read(engine, b"t21")] == ["held", "held"]
    assert engine.tables[b"t20"].expiry.lapses == [(5, 6)]
    changes.apply(Record(Kind.RELEASE_ROWS, b"t20", [b"r"]))
    changes.apply(Record(Kind.UNBLOCK, b"t21", []))
    assert [read(engine, b"t20"), read(engine, b"t21")] == ["miss", "miss"]


def test_a_table_that_nobody_reads_any_more_gives_way(engine):
    for name in names(ROOM):
        read(engine, name)
    engine.in_use(0)
    read(engine, b"t0")
    engine.in_use(601)
    assert [read(engine, b"new"), read(engine, b"t0")] == ["miss", "hit"]
    assert b"t1" not in engine.tables


def test_ttls_take_no_room_and_none_is_ever_forgotten(engine):
    for number, name in enumerate(names(3 * ROOM)):
        ChangeStream(engine).apply(spans_record(Kind.CELL_TTL, name, [(number, number)]))
    assert (read(engine, b"new"), list(engine.tables)) == ("miss", [b"new"])
    assert not engine.tables[b"new"].expiry.cell_ttls
    heir = ttls.Ttls()
    for record in engine.ttls.records(0):
        heir.note(record)
    for number, name in enumerate(names(3 * ROOM)):
        heir.recall(name, expiry := Expiry())
        assert expiry.cell_ttls == [(number, number)]


def test_forgetting_one_table_touches_no_other(engine):
    routes, kept, gone = engine.routes(BINARY), route(engine, b"kept"), route(engine, b"gone")
    routes.remember(b"one", kept)
    routes.remember(b"other", gone)
    engine.forget(gone.state)
    assert (route(engine, b"kept"), routes.templates) == (kept, {b"one": kept})
    assert read(engine, b"gone") == "miss"


def test_full_routes_lose_their_oldest_and_what_was_learned_outlives_them(engine):
    routes, first = engine.routes(BINARY), route(engine, b"t")
    made = [route(engine, b"u", b"%d" % number) for number in range(MAX_ROUTES + 100)]
    for number, each in enumerate(made):
        routes.remember(b"%d" % number, each)
    assert MAX_ROUTES <= len(routes.templates) < MAX_ROUTES + 100
    assert all(route(engine, b"u", b"%d" % n) is made[n] for n in range(100, len(made)))
    assert route(engine, b"t") is not first
    assert route(engine, b"t").statistics is first.statistics


def test_a_tick_looks_at_a_few_tables_and_in_the_end_at_none(monkeypatch):
    engine, looked = Engine(loader.load(None, []), Metrics(), Outlet()), []
    refresher, rules = Refresher(engine, None), engine.rules
    assert {read(engine, name) for name in names(3000)} == {"miss"}
    refresher.tick(0, engine.in_use(0))
    monkeypatch.setattr(engine, "rules", lambda state: looked.append(state) or rules(state))
    refresher.tick(0.1, engine.in_use(0.1))
    assert 0 < len(looked) < 20
    for _ in range(200):
        looked.clear()
        refresher.tick(1000, engine.in_use(1000))
    assert not looked
    assert {read(engine, name, 1) for name in names(3000)} == {"hit"}
