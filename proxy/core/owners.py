"""Keeping each account's entries apart.

An account's reads take routes of its own, whose keys end with its name. Entries, tokens, chunks and
shelved scans are all found by key, and whatever a route fetches is fetched as its account. Writes
drop by row, whatever the key, so they reach everyone.
"""

from collections.abc import Callable
from weakref import WeakValueDictionary

from palpatine.config.units import HostPort

from ..wire.codec import Codec
from .caller import Identity
from .routes import Routes

# Routes that are kept at hand with no connection using them. Entries outlast their routes.
MAX_RECENT = 1024
Place = tuple[str, Codec, HostPort | None]  # an account, a protocol and a port


class Owners:
    def __init__(self, make: Callable[[Codec, HostPort | None], Routes]) -> None:
        self.live: WeakValueDictionary[Place, Routes] = WeakValueDictionary()
        self._recent: dict[Place, Routes] = {}
        self._make = make

    def routes(self, identity: Identity, codec: Codec, port: HostPort | None) -> Routes:
        """Their prefetches use the account's latest credentials, or those that last longest."""
        place = identity.account, codec, port
        routes = self.live.get(place)
        if routes is None:
            routes = self.live[place] = self._make(codec, port)
        if routes.identity is None or identity.expires >= routes.identity.expires:
            routes.identity = identity
        self._recent.pop(place, None)
        self._recent[place] = routes
        if len(self._recent) > MAX_RECENT:
            self._recent.pop(next(iter(self._recent))).clear()
        return routes
