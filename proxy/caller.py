"""Who is calling."""

from palpatine.mining.heuristics.base import Stream

from .upstream.http import Identity


class Caller(Stream):
    """One client connection."""

    __slots__ = ("gone", "identity")

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.gone = False
        self.identity: Identity | None = None  # of the HTTP call being served, if it names one
