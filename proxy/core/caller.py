"""Who is calling."""

import math
from dataclasses import dataclass, field
from typing import Any

from palpatine.config.units import HostPort
from palpatine.mining.streams import Stream

Headers = list[tuple[str, str]]


@dataclass(eq=False, repr=False)
class Identity:
    """As whom a call goes to the gateway. A call with none goes with no credentials at all."""

    # Calls with one account have the same rights, and share entries. Empty, it is nobody's.
    account: str = ""
    cached: bool = True  # Otherwise only the gateway may answer it.
    # What an HTTP client sent for the gateway to judge, and what the gateway said to that.
    headers: Headers = field(default_factory=list)
    query: Headers = field(default_factory=list)
    answers: Headers = field(default_factory=list)
    accepted: bool = False
    # A client that has proved itself by Kerberos: HBase's name for it, and what it delegated.
    user: str = ""
    ticket: Any = None
    expires: float = math.inf
    own: bool = False  # It has the proxy's own rights.

    @property
    def vouched(self) -> bool:
        """Whether it is the proxy that supplies the credentials."""
        return self.own or bool(self.user)

    def __getstate__(self) -> dict[str, Any]:
        """A ticket stays in the process that was given it."""
        return vars(self) | {"ticket": None}


OWN = Identity("proxy", own=True)


class Caller(Stream):
    """One client connection."""

    __slots__ = ("closed", "gone", "identity", "port")

    def __init__(self, number: int, port: HostPort | None = None, host: str = "") -> None:
        super().__init__(number, host)
        self.port = port  # None for the main one
        self.closed = False  # It has closed its side, as a client that times out does.
        self.gone = False
        self.identity: Identity | None = None  # of the connection, or the HTTP call being served
