import os
import signal
import subprocess
import sys

import pytest

from palpatine.proxy.process.workers.watchdog import Watchdog

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")


def test_a_process_that_is_busy_is_not_taken_for_frozen():
    with subprocess.Popen(
        [sys.executable, "-c", "print(flush=True)\nwhile 1: pass"], stdout=-1
    ) as p:
        try:
            p.stdout.readline()
            watchdog = Watchdog(p.pid)
            for _ in range(100):
                watchdog.look(0)
            assert (watchdog.responsive, watchdog.problem) == (False, None)
            watchdog.look(1)
            assert watchdog.responsive
            os.kill(p.pid, signal.SIGSTOP)
            os.waitpid(p.pid, os.WUNTRACED)
            for _ in range(31):
                watchdog.look(1)
            assert "frozen" in watchdog.problem
        finally:
            p.kill()


def test_a_loop_that_never_turns_again_is_given_up_in_the_end():
    watchdog = Watchdog(os.getpid())
    for _ in range(601):
        watchdog.look(0)
    assert watchdog.problem == "it has not answered for 60s"
