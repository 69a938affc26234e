"""Handovers, with messages in every order. tests/hbase/distributed has them on real HBase."""

import itertools
import random
from collections import deque

import pytest

from palpatine.lab.rolling import Plan, SimulatedProxy, Simulation, hit_rate
from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.feed import protocol, regions
from palpatine.proxy.feed.coverage import Coverage
from palpatine.proxy.feed.protocol import FeedError, Header
from palpatine.proxy.net import clock

ROWS = [b"a", b"g", b"p", b"x"]


def note(kind, start=b"", end=b"", files=(), schema=b"s", table=b"t"):
    """Each file is its name, its first row and its last, as three letters."""
    items = [bytes([2 * (files is not None)]) + schema, start, end]
    items += [letter.encode() for file in files or () for letter in file]
    return protocol.note(Record(kind, table, items))


class World:
    def __init__(self):
        self.now, self.proxy, self.live = 100.0, SimulatedProxy(), [b"one", b"two", b"three"]
        self.sequences = {name: itertools.count() for name in self.live}
        self.silent = set()

    def message(self, name, *records):
        header = Header(name, next(self.sequences[name]), self.now, 0)
        message = protocol.encode(header, [Record(Kind.ROSTER, b"", self.live), *records])
        return message + protocol.sign(b"stream:", message)

    def say(self, name, *records):
        self.now += 0.001
        self.proxy.hear([self.message(name, *records)])

    def wait(self, seconds=0.2):
        for _ in range(round(seconds / 0.2)):
            self.now += 0.2
            self.proxy.hear([self.message(n) for n in self.live if n not in self.silent])

    def reads(self):
        """The first letter of each row's outcome."""
        self.now += 0.001
        return "".join(self.proxy.read(b"t", row, b"v", self.now)[0] for row in ROWS)


@pytest.fixture
def blank():
    world = World()
    clock.simulate(lambda: world.now)
    yield world
    clock.simulate(None)


@pytest.fixture
def world(blank):
    """Server one has the rows before m, and server two the rest. All are cached."""
    blank.say(b"one", note(Kind.SERVING, end=b"m"))
    blank.say(b"two", note(Kind.SERVING, start=b"m"))
    blank.wait()
    assert (blank.reads(), blank.reads()) == ("mmmm", "hhhh")
    return blank


def in_every_order(*messages):
    return pytest.mark.parametrize("order", list(itertools.permutations(messages)))


@in_every_order(
    (b"one", note(Kind.CLOSED, end=b"m", files=["1ac", "2ak"])),
    (b"two", note(Kind.OPENED, end=b"f", files=["1ac", "2ad"])),
    (b"three", note(Kind.OPENED, b"f", b"m", files=["2gk"])),
)
def test_a_split_keeps_every_row(world, order):
    for message in order:
        world.say(*message)
    assert world.reads() == "hhhh"


@in_every_order(
    (b"one", note(Kind.CLOSED, end=b"m", files=["1ak"])),
    (b"two", note(Kind.CLOSED, start=b"m", files=["2pz"])),
    (b"three", note(Kind.OPENED, files=["1ak", "2pz", "3qr"])),
)
def test_a_merge_keeps_the_rows_of_the_parent_that_is_unchanged(world, order):
    for message in order:
        world.say(*message)
    assert world.reads() == "hhmm"


@pytest.mark.parametrize(
    ("closed", "opened", "reads"),
    [
        ({"files": ["1ak"]}, {"files": ["1ak"]}, "hhhh"),
        ({"files": ["1ak"]}, {"files": ["1ak", "2bb"]}, "mmhh"),
        ({"files": ["1ak", "2bb"]}, {"files": ["1ak"]}, "mmhh"),
        ({"files": None}, {"files": []}, "mmhh"),
        ({"files": []}, {"files": None}, "mmhh"),
        ({}, {"schema": b"altered"}, "mmmm"),
    ],
)
def test_a_move_keeps_rows_only_if_nothing_can_have_changed(world, closed, opened, reads):
    world.say(b"one", Record(Kind.TABLE, b"t", [b""]), note(Kind.CLOSED, end=b"m", **closed))
    assert world.reads() == "bbhh"
    world.say(b"three", note(Kind.OPENED, end=b"m", **opened))
    assert world.reads() == reads


def test_a_pause_costs_nothing_and_a_gap_only_the_servers_rows(world):
    world.silent.add(b"one")
    world.wait(3)
    assert world.reads() == "bbhh"
    world.silent.clear()
    world.wait()
    assert world.reads() == "hhhh"
    next(world.sequences[b"one"])
    world.say(b"one", note(Kind.SERVING, end=b"m"))
    assert world.reads() == "mmhh"


def test_a_server_that_is_no_longer_listed_vouches_for_nothing(world):
    world.live = [b"two", b"three"]
    world.say(b"one", note(Kind.SERVING, end=b"m"))
    assert world.reads() == "bbhh"
    world.say(b"three", note(Kind.OPENED, end=b"m"))
    assert world.reads() == "mmhh"
    world.say(b"one", note(Kind.CLOSED, end=b"m", files=None))  # It may have answered since.
    assert world.reads() == "mmhh"


def test_a_region_that_no_server_says_it_has_falls_back_on_the_whole_cluster(world):
    world.say(b"one", note(Kind.CLOSED, end=b"m"))
    world.wait(regions.PATIENCE + 1)
    assert (world.reads(), world.reads()) == ("mmhh", "hhhh")
    world.silent.add(b"three")
    world.wait(3)
    assert world.reads() == "bbhh"


def test_a_proxy_that_joins_late_keeps_what_it_cached_before_the_lists_came(blank):
    blank.wait()
    assert blank.reads() == "mmmm"
    blank.say(b"one", note(Kind.SERVING))
    assert blank.reads() == "hhhh"


def test_every_row_depends_on_the_server_that_has_the_rights(world):
    rights = note(Kind.SERVING, table=b"hbase:acl")
    world.say(b"three", protocol.note(Record(Kind.GUARD, b"hbase:acl", [])), rights)
    assert (world.reads(), world.reads()) == ("mmmm", "hhhh")
    world.say(b"three", note(Kind.CLOSED, table=b"hbase:acl"))
    world.say(b"one", note(Kind.OPENED, table=b"hbase:acl"))
    assert world.reads() == "hhhh"
    world.silent.add(b"one")
    world.wait(3)
    assert world.reads() == "bbbb"
    world.live = [b"two", b"three"]
    world.say(b"three", note(Kind.OPENED, table=b"hbase:acl"))
    world.wait()
    assert world.reads()[2:] == "mm"


def test_past_the_bound_a_region_drops_its_table(world, monkeypatch):
    monkeypatch.setattr(regions, "MAX_REGIONS", 2)
    world.say(b"three", note(Kind.OPENED, b"x", b"y"))
    assert world.reads() == "mmmm"


@pytest.mark.parametrize(
    "bad",
    [
        protocol.note(Record(Kind.OPENED, b"t", [b"\0"])),
        note(Kind.OPENED, b"z", b"a"),
        protocol.note(Record(Kind.RANGE, b"t", [])),
        Record(Kind.ROWS, b"\x09\xff", []),
    ],
)
def test_a_malformed_note_costs_its_senders_rows(world, bad):
    with pytest.raises(FeedError):
        world.say(b"one", bad)
    world.silent.add(b"one")
    world.wait()
    assert world.reads() == "bbhh"


def test_a_worker_that_starts_late_is_told_all_that_matters(world):
    world.say(b"one", note(Kind.CLOSED, end=b"m"))
    worker = SimulatedProxy()
    for notice in world.proxy.feed.changes.coverage.notices():
        Coverage.apply(worker.feed.changes.coverage, *notice)
    world.proxy = worker
    assert (world.reads(), world.reads()) == ("bbmm", "bbhh")


@pytest.mark.parametrize("seed", range(30))
def test_no_read_is_staler_than_the_timeout_whatever_befalls_the_servers(blank, seed):
    """Each server's messages are delayed or lost on their own. Server `bare` has no jar."""
    r, world, hits = random.Random(seed), blank, 0
    queues = {name: deque() for name in world.live}
    stalled, values, files = dict.fromkeys(queues, 0), {row: [(0, 0)] for row in ROWS}, {}
    held, counter = {(b"", b""): b"one"}, itertools.count(1)
    lists = set(queues)  # those that have connected again

    def send(name, *records):
        if name in queues:
            queues[name].append(world.message(name, *records))

    def inside(region):
        return [row for row in ROWS if region[0] <= row < (region[1] or b"~")]

    def tell(kind, region):
        names = [
            (chr(files[row]), row.decode(), row.decode()) for row in inside(region) if row in files
        ]
        send(held[region], note(kind, *region, files=names))

    def write(row):
        values[row].append((world.now, next(counter)))
        files[row] = values[row][-1][1]

    world.wait()
    for _ in range(600):
        world.now += 0.1
        region, roll = r.choice(sorted(held)), r.random()
        if roll < 0.15:
            write(row := r.choice(inside(region)))
            send(held[region], Record(Kind.ROWS, b"t", [row]))
        elif roll < 0.3:
            after = next((each for each in held if region[1] and each[0] == region[1]), None)
            old = [region, after] if after and r.random() < 0.3 else [region]
            edges = [old[0][0], old[-1][1]]
            edges[1:1] = r.sample(cuts := inside(edges)[1:], min(len(cuts), r.randrange(2)))
            for each in old:
                tell(Kind.CLOSED, each)
                del held[each]
            for each in itertools.pairwise(edges):
                if r.random() < 0.1:  # a restore
                    write(r.choice(inside(each)))
                held[each] = r.choice(world.live)
                tell(Kind.OPENED, each)
        elif roll < 0.32:
            stalled[r.choice(list(queues))] = world.now + r.uniform(0, 5)
        elif roll < 0.33:
            queues[name := r.choice(list(queues))].clear()
            next(world.sequences[name])
            lists.add(name)
        elif roll < 0.335 and b"bare" not in held.values():
            world.live = [*queues] if b"bare" in world.live else [*queues, b"bare"]
        for name, queue in queues.items():
            own = [each for each in held if held[each] == name and name in lists]
            send(name, *(note(Kind.SERVING, *each) for each in own))
            lists.discard(name)
            if world.now > stalled[name] and r.random() < 0.7:
                world.proxy.hear(list(queue))
                queue.clear()
        world.now += 0.001
        for row in ROWS:
            outcome = world.proxy.read(b"t", row, b"%d" % values[row][-1][1], world.now)
            hits += outcome == "hit"
            if outcome == "stale":
                cached = int(world.proxy.engine.tables[b"t"].rows.entries(row)[0].body)
                assert world.now - min(t for t, value in values[row] if value > cached) <= 2.01
    assert hits > 100


def test_a_rolling_restart_keeps_the_hit_rate_that_the_first_releases_jar_loses():
    rates = []
    for notes in True, False:
        plan = Plan(10, 400, 2, hot_rows=800, reads=400, writes=4, moves=20, notes=notes)
        counts = Simulation(plan).run()
        assert counts["restart"]["stale"] == 0
        rates += [hit_rate(counts["restart"]) / hit_rate(counts["steady"])]
    assert rates[0] > 0.97
    assert rates[1] < 0.7
