import os
import signal
import time

import pytest

from palpatine.lab.bench.scratch import scratch_table
from tests.support import connect

ROWS = [(b"%04d" % number, {b"f:a": b"1"}) for number in range(2500)]


def interrupt_during(gateway, method, times=1):
    def intercept(name, arguments, perform):
        if name == method and gateway.calls[name] == 1:
            for _ in range(times):
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(0.2)
        return perform()

    gateway.calls.clear()
    gateway.intercept = intercept


@pytest.fixture(autouse=True)
def ctrl_c_interrupts():
    """A shell's background jobs start with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_it_holds_its_rows_and_is_removed(gateway):
    with scratch_table(gateway.address, ROWS) as name:
        assert list(connect(gateway).table(name).scan()) == ROWS
    assert connect(gateway).tables() == [b"t"]


@pytest.mark.parametrize(
    "method", ["createTable", "mutateRows", "scannerGetList", "disableTable", "deleteTable"]
)
def test_it_is_removed_whenever_ctrl_c_comes(gateway, method):
    interrupt_during(gateway, method)
    with pytest.raises(KeyboardInterrupt), scratch_table(gateway.address, ROWS):
        pass
    assert connect(gateway).tables() == [b"t"]
    time.sleep(0.3)  # A call that was abandoned would take effect by now.
    assert connect(gateway).tables() == [b"t"]


def test_ctrl_c_does_not_wait_for_the_whole_load(gateway):
    interrupt_during(gateway, "mutateRows")
    with pytest.raises(KeyboardInterrupt), scratch_table(gateway.address, ROWS):
        pass
    assert gateway.calls["mutateRows"] == 1


def test_a_second_ctrl_c_does_not_wait_for_the_gateway(gateway):
    interrupt_during(gateway, "disableTable", times=2)
    with pytest.raises(KeyboardInterrupt), scratch_table(gateway.address, ROWS):
        pass
    assert not gateway.calls["deleteTable"]
