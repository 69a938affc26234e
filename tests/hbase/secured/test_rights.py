"""Nobody reads through the proxy what HBase would refuse."""

import time

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.kerberos.realm import REALM
from palpatine.lab.kerberos.secured import PROXY
from palpatine.lab.processes import wait_for
from palpatine.lab.sockets import Relay
from tests.hbase.secured.support import (
    DENIED,
    NO_PREFETCH,
    OPEN,
    ROWS,
    WHOLE,
    attempt,
    log_in,
    named,
    over_http,
    until_hit,
)
from tests.support import await_feed, background, outcomes, settle

TABLES = "private", "columns", "labelled"
each_way = pytest.mark.parametrize("way", ["http", "auth"], ids=["doAs", "delegation"])


def reads(connection, name):
    table, secret = connection.table(name), [b"f:secret"]
    return [
        attempt(table.row, b"r1"),
        attempt(table.row, b"r1", list(WHOLE)),
        attempt(table.row, b"r1", secret),
        attempt(table.cells, b"r1", b"f:secret", 1),
        attempt(table.rows, ROWS),
        attempt(table.rows, ROWS, secret),
        attempt(table.scan),
        attempt(table.scan, columns=secret),
        attempt(table.scan, filter=b"PrefixFilter('r')"),
        attempt(table.row, b"r4"),
    ]


@each_way
def test_each_user_gets_just_what_hbase_gives_them(secured, realm, front, way):
    proxy, users = front(way), (realm.alice, realm.bob)
    direct = [user.connect(secured.gateways.auth.address, "hbase") for user in users]
    cached = [log_in(user, proxy, delegate=way == "auth") for user in users]
    for name in TABLES:
        hers, his = (reads(connection, name) for connection in direct)
        assert (hers[0], his[0]) == (WHOLE, DENIED if name == "private" else OPEN)
        assert "hidden" not in repr(his)
        assert reads(cached[0], name) == hers
        before = outcomes(proxy)
        assert reads(cached[0], name) == hers
        assert outcomes(proxy)["miss"] == before["miss"]
        assert reads(cached[1], name) == reads(cached[1], name) == his
        assert reads(cached[0], name) == hers


def test_thrift2_users_are_kept_apart(secured, realm, front, idls):
    two, proxy = idls.two, front("privacy2", NO_PREFETCH)
    alice, bob = (
        user.client(two.THBaseService, proxy.address, PROXY, delegate=True)
        for user in (realm.alice, realm.bob)
    )
    wait_for(lambda: alice.get(b"shared", two.TGet(b"r1")) and "hit" in outcomes(proxy), "a hit")

    def seen(client, table):
        get = two.TGet(b"r1", authorizations=two.TAuthorization(["secret"]))
        results = [
            attempt(lambda: [client.get(table, get)]),
            attempt(client.getMultiple, table, [get, two.TGet(b"r2")]),
            attempt(client.getScannerResults, table, two.TScan(stopRow=b"s"), 10),
        ]
        return [r if r == DENIED else {len(each.columnValues) for each in r} for r in results]

    for table, his in (b"private", DENIED), (b"columns", {1}), (b"labelled", {1}):
        assert seen(alice, table) == seen(alice, table) == [{2}] * 3
        assert seen(bob, table) == seen(bob, table) == [his] * 3
    assert outcomes(proxy)["hit"] >= 5 * 8


def test_a_miss_is_joined_only_by_its_own_user(secured, realm, serve):
    with Relay(secured.gateways.auth.address) as relay:
        proxy = serve(named(relay), f"kerberos={realm.keytab(PROXY)}", "upstream.transport=sasl")
        users = realm.alice, realm.alice, realm.bob
        tables = [log_in(user, proxy).table("labelled") for user in users]
        assert [table.row(b"r0") for table in tables] == [WHOLE, WHOLE, OPEN]
        relay.flowing.clear()
        asked = []
        for table in tables:
            asked.append(background(table.row, b"r1"))
            time.sleep(0.2)
        relay.flowing.set()
        assert [each.result() for each in asked] == [WHOLE, WHOLE, OPEN]
        assert outcomes(proxy)["joined"] == 1


@each_way
def test_a_prefetch_runs_as_its_user_and_is_theirs_alone(realm, front, way):
    steps = [f"{{table: {table}, row: r2}}" for table in ("shared", "labelled", "private")]
    proxy = front(way, f"mining.sequences=[[{', '.join(steps)}]]", "prefetch.heuristic=fetch-all")
    for user, seen, used in (realm.alice, [WHOLE] * 2, 2), (realm.bob, [OPEN, DENIED], 3):
        connection = log_in(user, proxy)
        connection.table("labelled").row(b"r0"), attempt(connection.table("private").row, b"r0")
        connection.table("shared").row(b"r2")
        settle(proxy)
        assert [attempt(connection.table(t).row, b"r2") for t in ("labelled", "private")] == seen
        assert outcomes(proxy)["prefetch_hit"] == used


def test_refreshes_and_audits_run_as_the_entrys_user(realm, front):
    proxy = front("http", "cache.max_age=2s", "cache.audit=25%", "mining.interval=0")
    hers, his = (log_in(user, proxy).table("labelled") for user in (realm.alice, realm.bob))

    def refreshed():
        assert (hers.row(b"r1"), his.row(b"r1")) == (WHOLE, OPEN)
        time.sleep(0.1)
        return proxy.metric("prefetches_used_total") >= 2

    wait_for(refreshed, "refreshes", 30)
    assert proxy.metric("audits_total", result="match") > 0
    assert proxy.metric("audits_total", result="mismatch") == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_a_scanner_is_its_users_alone_and_a_write_reaches_everyone(realm, front, workers):
    proxy = front("auth", f"workers={workers}")
    alices, bobs = ([log_in(u, proxy) for _ in range(2)] for u in (realm.alice, realm.bob))
    scan = alices[0].client._service.scannerOpenWithScan_args.thrift_spec[2][2]
    for options in {}, {"batchSize": 5}:  # The second is forwarded.
        scanner = alices[0].client.scannerOpenWithScan(b"private", scan(**options), {})
        for bob in bobs:
            with pytest.raises(Exception, match="invalid"):
                bob.client.scannerGetList(scanner, 1)
            with pytest.raises(Exception, match="invalid"):
                bob.client.scannerClose(scanner)
        assert [alice.client.scannerGetList(scanner, 1)[0].row for alice in alices] == ROWS[:2]
    tables = [connection.table("shared") for connection in alices + bobs]
    for number, writer in enumerate(tables):
        writer.put(b"w", cells := {b"f:v": b"%d" % number})
        assert [table.row(b"w") for table in tables * 2] == [cells] * 8
        assert [list(table.scan(row_prefix=b"w")) for table in tables] == [[(b"w", cells)]] * 4
    assert outcomes(proxy)["hit"] >= 16
    assert attempt(bobs[0].table("private").put, b"w", OPEN) == DENIED


def test_a_revoke_through_the_proxy_stops_hits_at_once(secured, realm, front):
    """HBase 2.6.1 has no Thrift call for it, so the superuser edits the table of rights."""
    proxy = front("http", "cache.max_age=1h")
    secured.order("grant", "bob", "R", "revoked")
    until_hit(proxy, read := log_in(realm.bob, proxy).table("revoked").row)
    log_in(secured.admin, proxy).table("hbase:acl").delete(b"revoked", [b"l:bob"])
    hits = outcomes(proxy)["hit"]
    wait_for(lambda: attempt(read, b"r1") == DENIED, "HBase to refuse")
    assert outcomes(proxy)["hit"] == hits


def test_the_coprocessor_reports_a_lost_right_or_label(secured, realm, front):
    proxy = front("http", "cache.max_age=1h", *coprocessor.settings(secured))
    await_feed(proxy)
    bob = log_in(realm.bob, proxy)
    for name, give, take, left in [
        ("revoked", ("grant", "bob", "R", "revoked"), ("revoke", "bob", "revoked"), DENIED),
        ("labelled", ("clear", "bob"), ("unclear", "bob"), OPEN),
    ]:
        secured.order(*give)
        try:
            until_hit(proxy, read := bob.table(name).row)
        finally:
            secured.order(*take)
        wait_for(lambda r=read, left=left: attempt(r, b"r1") == left, "the refusal", 5)


def test_no_coherence_mode_lets_a_right_outlive_max_age(secured, realm, front):
    proxy = front("http", "cache.max_age=1s", "cache.coherence=one-time")
    secured.order("grant", "bob", "R", "revoked")
    until_hit(proxy, read := log_in(realm.bob, proxy).table("revoked").row)
    secured.order("revoke", "bob", "revoked")
    wait_for(lambda: attempt(read, b"r1") == DENIED, "the refusal", 5)


def test_only_listed_principals_get_the_proxys_rights(realm, front):
    proxy = front("auth", f"kerberos.service_users=alice@{REALM}")
    alice = log_in(realm.alice, proxy, delegate=False)
    until_hit(proxy, alice.table("shared").row)
    assert attempt(alice.table("private").row, b"r1") == DENIED  # as it is for the proxy's user
    with pytest.raises(Exception, match=f"bob@{REALM} did not delegate"):
        log_in(realm.bob, proxy, delegate=False)
    with pytest.raises(Exception, match="asks to act as another user"):
        log_in(realm.bob, proxy, act_as=f"alice@{REALM}".encode())


@each_way
def test_spnego_clients_are_cached_as_themselves(realm, front, way):
    proxy = front(way, NO_PREFETCH)

    def ticket(user):
        return user.negotiate(PROXY, delegate=way == "auth")

    used = ticket(realm.alice)
    assert over_http(proxy, used) == over_http(proxy, ticket(realm.alice)) == WHOLE
    assert log_in(realm.alice, proxy).table("private").row(b"r1") == WHOLE
    assert outcomes(proxy) == {"miss": 1, "hit": 2}
    assert over_http(proxy, ticket(realm.bob)) == DENIED
    for headers, status, cause in [
        ({}, 401, "only Kerberos"),
        ({"doAs": "alice"}, 401, "only Kerberos"),
        (used, 401, "replay"),
        ({"Authorization": "Negotiate AAAA"}, 401, "not accepted"),
        (ticket(realm.bob) | {"doAs": "alice"}, 403, "own doAs"),
    ]:
        answer = over_http(proxy, headers)
        assert (answer[0], cause in answer[1]) == (status, True), answer
    assert used["Authorization"][20:60] not in proxy.log


def test_a_table_that_the_proxy_may_not_describe_is_named(realm, front):
    proxy = front("http")
    table = log_in(realm.alice, proxy).table("palpatine_ready")
    assert table.row(b"r") == table.row(b"r") == {}
    assert outcomes(proxy) == {"miss": 2}
    assert "palpatine_ready is not cached: HBase will not tell the proxy its TTLs" in proxy.log
