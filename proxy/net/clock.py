"""The clock by which the proxy tells every age and deadline."""

from collections.abc import Callable

from . import uptime

_virtual: Callable[[], float] | None = None


def clock() -> float:
    return uptime.seconds() if _virtual is None else _virtual()


def simulate(source: Callable[[], float] | None) -> None:
    """Take the time from a simulation, or with None, from the host again."""
    global _virtual
    _virtual = source
