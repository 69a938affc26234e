"""The proxy's clock. Unlike `time.monotonic`, it counts the time that the host is suspended."""

import time
from collections.abc import Callable
from functools import partial

clock: Callable[[], float] = partial(
    time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
)
