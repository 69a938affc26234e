"""The feed's rules, purge and the audit. The coprocessor itself is tested in tests/hbase."""

import json
import subprocess
import sys

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from palpatine.cache.coherence import Lease
from palpatine.config.settings import Admin
from palpatine.lab.processes import free_address, wait_for
from palpatine.proxy.admin.guard import authorize
from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import protocol
from palpatine.proxy.feed.protocol import FeedError, Header
from palpatine.proxy.feed.watch import Watch
from tests.support import FIXTURES, Port, connect, outcomes, post

NEW = {b"f:v": b"new"}


def read(message, header=True):
    reader, records = protocol.Reader(message), []
    header = header and reader.header()
    while reader.next():
        records.append(Record(reader.kind, reader.table, reader.items))
    return header, records


def test_a_message_of_feed_1_is_read():
    message = (FIXTURES / "feed-1.message").read_bytes()
    header, records = read(message)
    fields = header.sender, header.sequence, header.sent, header.roster_age
    assert fields == (b"host,1,2", 7, 5, 0.03)
    assert sorted(record.kind for record in records) == list(Kind)[:6]
    assert records[3] == Record(Kind.UNSETTLED_ROWS, b"ns:u", [b"\0\xff"])
    assert protocol.encode(header, records) == message
    with pytest.raises(FeedError, match="cut short"):
        read(message[:-1])
    with pytest.raises(FeedError, match="protocol 1"):
        read(b"\2" + message[1:])
    with pytest.raises(FeedError, match="signature"):
        protocol.Checker(b"key").verified(message + protocol.sign(b"other", message))


def test_a_message_of_feed_2_is_read():
    header, records = read((FIXTURES / "feed-2.message").read_bytes())
    assert (header.sent, header.roster_age) == (-5, -0.001)
    assert records[0] == Record(Kind.TABLE, b"t", [b""])
    notes = [read(record.table, False)[1][0] for record in records[1:4]]
    assert list(map(protocol.note, notes)) == records[1:4]
    assert notes == [
        Record(Kind.OPENED, b"t", [b"\3digested", b"a", b"", b"its name", b"b", b"c"]),
        Record(Kind.RANGE, b"t", [b"a", b""]),
        Record(Kind.GUARD, b"hbase:acl", []),
    ]
    assert records[4:] == [
        Record(Kind.HOLD, b"t", [(9).to_bytes(8), b"r"]),
        Record(Kind.GRANT, b"", [(1900).to_bytes(8)]),
    ]


def test_a_long_record_of_rows_comes_in_pieces():
    rows = [b"%d" % number for number in range(600)]
    header, records = read(
        protocol.encode(Header(b"", 2**62, 0, 0), [Record(Kind.ROWS, b"t", rows)])
    )
    assert header.sequence == 2**62
    assert [record.items for record in records] == [rows[:256], rows[256:512], rows[512:]]


class Listening:
    def __init__(self, roster_age=0):
        self.lease, self.roster_age = Lease(), roster_age
        self.watch = Watch(self.lease, 2)

    def hear(self, name, sequence, now, roster=b"a", delay=0):
        header = Header(name, sequence, now - delay + 1000, self.roster_age)
        sender = self.watch.begin(header, now)
        self.watch.lists(sender, frozenset(roster.split()))
        self.watch.end(sender, header)
        self.watch.review(now)
        return self.watch.problem


def test_the_feed_is_healthy_only_when_every_live_server_is_heard():
    feed = Listening()
    assert feed.hear(b"a", 5, 0, b"a b") == "no word from region server b"
    assert feed.hear(b"b", 0, 1, b"a b") is None
    assert (feed.lease.since, feed.lease.until) == (1, 2)
    assert feed.hear(b"b", 1, 2.1, b"a b") == "no word from region server a"
    assert feed.hear(b"b", 2, 2.2, b"b") is None
    feed.watch.left(b"b")
    assert (feed.lease.until < 0, feed.watch.breaks) == (True, 2)


@pytest.mark.parametrize("unlisted_after", [0.5, 1.9, 2.1, 30, None], ids=str)
@pytest.mark.parametrize("roster_age", [0, 0.25])
def test_a_server_that_dies_breaks_the_feed_once_in_time(unlisted_after, roster_age):
    """With None, it was heard but never listed."""
    feed = Listening(roster_age)
    both = b"a b" if unlisted_after else b"a"
    feed.hear(b"b", 0, 0, both)
    assert feed.hear(b"a", 0, 0, both) is None
    for step in range(1, 400):
        now = step / 10
        feed.hear(b"a", step, now, both if now < (unlisted_after or 0) else b"a")
        assert feed.lease.since > 0 or feed.lease.until <= 2
    assert (feed.watch.problem, feed.watch.breaks) == (None, 1)


def test_a_server_that_is_unlisted_and_still_sends_is_missed_when_it_stops():
    feed = Listening()
    feed.hear(b"a", 0, 0, b"a b")
    feed.hear(b"b", 0, 0, b"a b")
    feed.hear(b"a", 1, 0.5, b"a")
    assert feed.hear(b"b", 1, 0.6, b"a") is None
    assert feed.hear(b"a", 2, 2.4, b"a") is None
    assert feed.hear(b"a", 3, 2.7, b"a") == "no word from region server b"


def test_a_gap_ends_trust_in_all_that_was_fetched_before():
    feed = Listening()
    for sequence, now in (0, 0), (1, 1), (3, 1.5):
        assert feed.hear(b"a", sequence, now) is None
    assert (feed.lease.since, feed.watch.breaks) == (1.5, 1)


def test_messages_that_fall_ever_further_behind_count_as_silence():
    feed = Listening()
    problems = [feed.hear(b"a", n, n * 0.5, delay=n * 0.3) for n in range(9)]
    assert problems[:5] == [None] * 5
    assert problems[-1] is not None


def purge(proxy, *arguments):
    command = [sys.executable, "-m", "palpatine.cli", "purge", "--admin", str(proxy.admin)]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    return done.stdout + done.stderr


def test_purge_drops_a_row_a_table_or_everything(gateway, serve):
    proxy = serve(gateway, "cache.coherence=one-time")
    t, direct, rows = connect(proxy).table("t"), connect(gateway).table("t"), [b"\0\xff", b"r1"]
    for number, (arguments, fresh) in enumerate(
        [(["t", r"\x00\xFF"], 1), (["t"], 2), (["--all"], 2)]
    ):
        t.rows(rows)
        for row in rows:
            direct.put(row, value := {b"f:v": b"%d" % number})
        assert "purged" in purge(proxy, *arguments)
        assert [t.row(row) for row in rows].count(value) == fresh


@pytest.mark.parametrize("workers", [1, 2])
def test_purge_says_when_there_is_nothing_to_drop(gateway, serve, workers):
    proxy = serve(gateway, f"workers={workers}")
    connect(proxy).table("t").row(b"r1")
    for arguments in ["tt"], ["tt", "r1"]:
        assert purge(proxy, *arguments).startswith("nothing of a table named tt is cached")
    assert purge(proxy, "t", "r11").startswith("no such row of t is cached")
    assert purge(proxy, "default:t") == "purged table t\n"
    body, headers = json.dumps({"table": "tt"}), {"Content-Type": "application/json"}
    assert json.loads(post(Port(proxy.admin), body, headers, "/purge")[1])["purged"] == "table tt"
    assert "is a proxy's Thrift port" in purge(proxy, "t", "--admin", str(proxy.address))


@pytest.mark.parametrize(
    "headers",
    [
        {"Content-Type": "text/plain"},
        {"Content-Type": "application/json", "Origin": "http://page.example"},
        {"Content-Type": "application/json", "Host": "page.example:9191"},
    ],
)
def test_a_web_page_cannot_purge(gateway, serve, headers):
    proxy = serve(gateway)
    assert post(Port(proxy.admin), json.dumps({"all": True}), headers, "/purge")[0] == 403
    assert proxy.metric("invalidations_total") == 0


def test_a_token_is_required_once_set(gateway, serve, monkeypatch):
    monkeypatch.setenv("TOKEN", "sesame")
    proxy = serve(gateway, "admin.token=env:TOKEN")
    assert "needs the admin token" in purge(proxy, "--all", "--token", "other")
    assert "purged" in purge(proxy, "--all", "--token", "sesame")


def test_off_loopback_nothing_may_be_changed_without_a_token():
    request = make_mocked_request(
        "POST", "/purge", {"Content-Type": "application/json", "Host": "localhost"}
    )
    authorize(request, Admin())
    with pytest.raises(web.HTTPForbidden):
        authorize(request, Admin(address="0.0.0.0:9191"))


def test_the_audit_counts_a_change_that_nobody_reported(gateway, serve):
    proxy = serve(gateway, "cache.audit=100%")
    t = connect(proxy).table("t")
    assert t.row(b"r1") == t.row(b"r1")
    wait_for(lambda: proxy.metric("audits_total", result="match") == 1, "an audit")
    connect(gateway).table("t").put(b"r1", NEW)
    t.row(b"r1")
    wait_for(lambda: proxy.metric("audits_total", result="mismatch") == 1, "a mismatch")
    assert t.row(b"r1") == NEW
    assert "show within 60s (cache.max_age)" in proxy.log


def test_two_ports_share_one_cache_and_a_reload_changes_their_modes(gateway, serve, tmp_path):
    other, config = Port(free_address()), tmp_path / "p.yaml"
    config.write_text(f"ports:\n  {other.address}: one-time\n")
    proxy = serve(gateway, config=config)
    connect(proxy).table("t").row(b"r1")
    connect(gateway).table("t").put(b"r1", NEW)
    t = connect(other).table("t")
    assert (t.row(b"r1") != NEW, outcomes(proxy)) == (True, {"miss": 1, "hit": 1})
    config.write_text(f"ports:\n  {other.address}:\n    tables: {{t: polled}}\n")
    wait_for(lambda: t.row(b"r1") == NEW, "the reload")


@pytest.mark.parametrize("size", [0, 1, 32, 63, 64, 65, 200])
def test_a_signature_is_checked_as_the_standard_library_makes_it(size):
    key, message = bytes(range(size)), b"message" * size
    signed = message + protocol.sign(key, message)
    assert protocol.Checker(key).verified(signed) == message
    for wrong_key, wrong in (key + b"x", signed), (key, b"x" + signed), (key, signed[:-1]):
        with pytest.raises(protocol.FeedError, match="wrong signature"):
            protocol.Checker(wrong_key).verified(wrong)
