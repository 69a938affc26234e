"""What the clients of one route do with their scans, which tells what is worth reading ahead."""

from collections.abc import Callable

from .account import SizeEstimate

# How the next page's start is made from the last row of a page.
Step = Callable[[bytes], bytes]


class Odds:
    """The share of chances that were taken, among about the last `memory`."""

    def __init__(self, expected: float, memory: int) -> None:
        self._taken, self._offered, self._kept = 2 * expected, 2.0, 1 - 1 / memory

    @property
    def share(self) -> float:
        return self._taken / self._offered

    def offered(self, taken: bool = False) -> None:
        self._taken = self._taken * self._kept + taken
        self._offered = self._offered * self._kept + 1

    def taken(self) -> None:
        """Note that a chance which had been counted as missed was taken after all."""
        self._taken = min(self._taken + 1, self._offered)


class Habits:
    def __init__(self) -> None:
        self.goes_on = Odds(1, 8)  # after the first batch
        self.finishes = Odds(1, 8)
        self.fits = Odds(0.6, 4)  # within cache.scan_share
        # Another scan continues a first page, or a later one.
        self.pages = Odds(0, 128), Odds(0, 128)
        self.step: Step | None = None
        self.row_size = SizeEstimate()


def steps_to(start: bytes) -> list[tuple[bytes, Step]]:
    """Return each row that a page may have ended at if the next starts here, and how."""
    stem, tail = start[:-1], start[-1:]
    steps: list[tuple[bytes, Step]] = [(stem, lambda last: last + tail), (start, lambda last: last)]
    if tail > b"\0":
        steps.append((stem + bytes([tail[0] - 1]), _raised))
    return steps


def _raised(last: bytes) -> bytes:
    return last[:-1] + bytes([last[-1] + 1]) if last[-1] < 255 else last + b"\0"
