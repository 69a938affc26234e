import pytest

from palpatine.lab.processes import wait_for
from palpatine.mining import traces
from tests.support import connect


def recorded(folder):
    return [access for path in traces.files_in([folder]) for access in traces.read(path)]


@pytest.mark.parametrize("size", ["0", "1MB"])
def test_every_access_is_recorded_whether_or_not_it_is_cached(gateway, serve, tmp_path, size):
    proxy = serve(gateway, f"trace.directory={tmp_path / 'traces'}", f"cache.size={size}")
    t = connect(proxy).table("t")
    for _ in range(1500):
        t.row(b"r1")
    t.put(b"\xff", {b"f:v": b"x"})
    t.rows([b"r2", b"r3"], [b"f:v"])
    proxy.stop()
    found = [(a.write, a.row, a.view) for a in recorded(tmp_path / "traces")]
    last = [(True, b"\xff", ""), (False, b"r2", "f:v"), (False, b"r3", "f:v")]
    assert found == [(False, b"r1", "")] * 1500 + last


def test_files_rotate_under_their_cap_and_hashed_keys_outlast_a_restart(gateway, serve, tmp_path):
    folder = tmp_path / "traces"
    sizes = "trace.file_size=2KB", "trace.max_size=8KB"
    proxy = serve(gateway, f"trace.directory={folder}", "trace.hash_keys=on", *sizes)
    connect(proxy).table("t").rows([b"secret%d" % n for n in range(900)] + [b"secret"])
    proxy.stop()
    proxy.start()
    connect(proxy.wait()).table("t").row(b"secret")
    proxy.stop()
    rows, sizes = [a.row for a in recorded(folder)], [p.stat().st_size for p in folder.glob("*.gz")]
    assert (max(sizes) <= 2048, 4096 < sum(sizes) <= 8192) == (True, True)
    assert rows[-1] == rows[-2] != rows[-3]
    assert b"secret" not in b"".join(rows)


def test_a_folder_that_cannot_be_written_costs_only_the_trace(gateway, serve, tmp_path):
    (tmp_path / "file").touch()
    proxy = serve(gateway, f"trace.directory={tmp_path / 'file' / 'traces'}")
    assert connect(proxy).table("t").row(b"r1") == {b"f:v": b"old"}
    wait_for(lambda: proxy.metric("traced_total", result="dropped") == 1, "the drop")
    assert "cannot record to" in proxy.log
