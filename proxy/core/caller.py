"""Who is calling."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from palpatine.config.units import HostPort
from palpatine.mining.streams import Stream

Headers = list[tuple[str, str]]


@dataclass
class Identity:
    """What an HTTP call says about its sender, and what the gateway says back."""

    headers: Headers
    query: Mapping[str, str]
    answers: Headers = field(default_factory=list)


class Caller(Stream):
    """One client connection."""

    __slots__ = ("gone", "identity", "port")

    def __init__(self, number: int, port: HostPort | None = None, host: str = "") -> None:
        super().__init__(number, host)
        self.port = port  # None for the main one
        self.gone = False
        self.identity: Identity | None = None  # of the HTTP call being served, if it names one
