import os
import subprocess
import sys

import pytest

SUSPENDED = ["unshare", "--map-root-user", "--time", "--boottime", "100000"]
PROGRAM = (
    "import time; from palpatine.proxy.net.clock import clock; print(clock() - time.monotonic())"
)


@pytest.mark.needs("unshare")
def test_ages_count_the_time_that_the_host_was_suspended():
    """A time namespace sets the two clocks apart, as a suspension does."""
    if subprocess.run([*SUSPENDED, "true"]).returncode and not os.environ.get("CI"):
        pytest.skip("left out: it needs user and time namespaces")
    assert float(subprocess.check_output([*SUSPENDED, sys.executable, "-c", PROGRAM])) > 99_999
