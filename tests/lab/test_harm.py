"""The instruments of `palpatine bench harm`, against the embedded gateway."""

import json
import socket

from palpatine.lab.bench.adverse import BLOB, get, put
from palpatine.lab.bench.lockstep import Call, Program, compare
from palpatine.lab.bench.meter import DATA, DESCRIPTION, HEALTH, Meter
from palpatine.lab.bench.scratch import scratch_table
from tests.support import call_bytes, connect, palpatine

ROWS = [(b"a", {BLOB: bytes(300_000)})]


def test_the_meter_tells_data_from_upkeep(gateway):
    with scratch_table(gateway.address, ROWS) as name, Meter(gateway.address) as meter:
        connection = connect(meter)
        connection.tables()
        connection.table(name).families()
        connection.table(name).put(*ROWS[0])
        assert list(connection.table(name).scan(limit=1)) == ROWS
        with socket.create_connection(meter.address) as slow:
            slow.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for byte in call_bytes("getTableNames"):
                slow.sendall(bytes([byte]))
            assert slow.recv(1)
        calls, received = meter.counts()
    assert calls == {HEALTH: 2, DESCRIPTION: 1, DATA: 4}
    assert 300_000 < received[DATA] < 301_000
    assert 0 < received[HEALTH] + received[DESCRIPTION] < 1000


def test_a_comparison_counts_bytes_wrong_answers_and_failures(gateway, tmp_path):
    behind = Call(lambda table: connect(gateway).table(table.name).put(b"a", {BLOB: b"new"}))
    steps = [get(b"a"), get(b"a"), behind, get(b"a"), put(b"a", b"1"), get(b"a"), get(b"a", b"x:y")]
    direct, ours = compare(gateway.address, tmp_path, Program((ROWS,), steps), "cache.audit=0")
    assert (direct["bytes"] // 100_000, direct["calls"], direct["upkeep_bytes"]) == (6, 6, 0)
    assert 0.5 < ours["bytes_to_direct"] < 0.6
    assert ours["health_checks"] > 0 < ours["descriptions"]
    assert (ours["wrong"], ours["failures"], direct["failures"]) == (1, 1, 1)


def test_a_case_that_fails_loses_no_other_rows(gateway, tmp_path):
    (results := tmp_path / "results.json").write_text('{"harm": [{"case": "stalled-table"}]}')
    cases = "harm:stalled-table,wide-columns"
    said = palpatine("bench", cases, "--upstream", gateway.address, "--json", results, status=1)
    assert "stalled-table: this needs an HBase of its own" in said
    kept = [row["case"] for row in json.loads(results.read_text())["harm"]]
    assert kept == ["wide-columns", "wide-columns", "stalled-table"]
