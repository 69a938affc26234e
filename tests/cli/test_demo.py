import json
import re
import signal
import subprocess
import sys

from palpatine.lab.processes import fetch
from tests.support import connect


def test_it_races_stays_up_and_removes_its_tables(gateway):
    command = [sys.executable, "-m", "palpatine.cli", "demo", "--stay", "--upstream"]
    with subprocess.Popen(
        [*command, str(gateway.address)], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            said = ""
            while "Ctrl-C" not in said and (line := demo.stdout.readline()):
                said += line
            status = json.loads(fetch(re.search(r"http://\S+", said)[0] + "status"))
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
    assert status["tables"]
    plain, prefetching = map(int, re.findall(r"(\d+)%", said))
    assert prefetching > plain + 10
    assert connect(gateway).tables() == [b"t"]
