"""Who is calling."""

from palpatine.config.units import HostPort
from palpatine.mining.heuristics.base import Stream

from ..upstream.http import Identity


class Caller(Stream):
    """One client connection."""

    __slots__ = ("gone", "identity", "port")

    def __init__(self, number: int, port: HostPort | None = None) -> None:
        super().__init__(number)
        self.port = port  # None for the main one
        self.gone = False
        self.identity: Identity | None = None  # of the HTTP call being served, if it names one
