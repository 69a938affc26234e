"""The guide's commands, run in an empty folder on the wheel that `make dist` builds."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import fetch, free_address, wait_for
from tests.support import ROOT, Port, connect

pytestmark = [
    pytest.mark.needs("cc", "curl", "promtool", "systemd-analyze"),
    pytest.mark.timeout(900),
]


@pytest.fixture
def shell(tmp_path):
    """Runs each script in one Bash, and returns what it printed."""
    python = Path(sys._base_executable).parent
    kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    path = [each for each in kept["PATH"].split(os.pathsep) if not each.startswith(sys.prefix)]
    bash = subprocess.Popen(
        ["bash", "-e"],
        cwd=tmp_path,
        env=kept | {"PATH": os.pathsep.join([str(python), *path]), "XDG_STATE_HOME": str(tmp_path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
    )

    def run(script):
        print(f"{script}\necho THE END", file=bash.stdin, flush=True)
        said = ""
        for line in bash.stdout:
            if line == "THE END\n":
                return said
            said += line
        pytest.fail(f"{script}\n{said}")

    bash.stdin.write("trap 'jobs -p | xargs -r kill' EXIT\n")
    yield run
    os.killpg(bash.pid, signal.SIGKILL)
    bash.wait()


def test_the_guide_takes_the_wheel_from_install_to_roll_back(cluster, create, shell, tmp_path):
    quick = os.environ | {"PALPATINE_CFLAGS": "-O0 -g0"}
    dist = [sys.executable, "-m", "palpatine.lab.dist", tmp_path / "dist"]
    subprocess.run(dist, cwd=ROOT, env=quick, check=True)
    assert len(list(tmp_path.glob("dist/*manylinux*.whl"))) == 1
    table, listen, admin = create().decode(), free_address(), free_address()
    direct = connect(cluster.thrift1).table(table)
    direct.put(b"user-1", {b"f:v": b"old"})
    page = (ROOT / "docs" / "guide.md").read_text()
    ours = {
        "gateway-1:9090": cluster.thrift1.address,
        "0.0.0.0:9192": cluster.feeds[0],
        "9190": listen.port,
        "9191": admin.port,
        "cp311": f"cp3{sys.version_info.minor}",
        '"users"': repr(table),
        "explain users": f"explain {table}",
    }
    page = re.sub("|".join(map(re.escape, ours)), lambda found: str(ours[found[0]]), page)
    said, names = "", {}

    def metric(pattern):
        found = re.findall(
            rf"^palpatine_{pattern}.* (\S+)$", fetch(f"http://{admin}/metrics"), re.M
        )
        return sum(map(float, found))

    for language, example in re.findall(r"```(sh|python)\n(.*?)```", page, re.S):
        if language == "python":
            exec(example, names)
            continue
        if "--takeover" in example:  # This cluster has the coprocessor already, as exported.
            (tmp_path / "feed.secret").write_text(coprocessor.secret_file(cluster).read_text())
        if "kill $proxy" in example:
            assert '"observing": true' in fetch(f"http://{admin}/status")
        said += shell(example)
        if "explain" in example:
            assert metric('reads_total{outcome="hit"') == 1
            assert metric('build_info{compiled="true"') == 1
        if "--takeover" in example:
            users = connect(Port(listen)).table(table)
            assert users.row(b"user-1") == {b"f:v": b"old"}
            direct.put(b"user-1", {b"f:v": b"new"})
            wait_for(lambda t=users: t.row(b"user-1") == {b"f:v": b"new"}, "the feed's report")
    assert "It saw 2,000 reads" in said
    assert "Traceback" not in said + (tmp_path / "palpatine.log").read_text()
    exported = tmp_path / "files"
    assert (exported / "palpatine-coprocessor.jar").read_bytes() == coprocessor.build().read_bytes()
    site = {p[0].text: p[1].text for p in ElementTree.parse(exported / "hbase-site.xml").getroot()}
    assert site.pop("palpatine.feed.secret.file")
    assert len(site) >= 3
    assert site.items() <= cluster.properties.items()
