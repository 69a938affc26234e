"""The host's clock. Unlike `time.monotonic`, it counts the time that the host is suspended."""

import time

_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def seconds() -> float:
    return time.clock_gettime(_CLOCK)
