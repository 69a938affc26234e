"""A client that opens with SASL. It is logged in, tunnelled to a gateway, or told why neither."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

from ..core.caller import Caller
from ..net import sasl
from ..net.budget import Account
from ..net.sasl import BAD, COMPLETE, ERROR, OK, AuthError, Handshake, Qop
from ..net.sealed import Sealed
from ..upstream.errors import UpstreamError
from ..upstream.gateway import Gateway
from .door import Door
from .principals import identity_for, least_qop
from .tunnel import tunnel

_PATIENCE = 30.0  # for a whole handshake
_LINGER = 2.0  # A client sends its ticket before it reads, so it could miss a refusal.


class Login:
    def __init__(self, door: Door, caller: Caller, transport: Any, opening: bytes) -> None:
        self._door, self._caller, self._gateways = door, caller, door.router.gateways
        self._account = Account(door.router.budget, lambda: None, self._drop)
        self._talk: Any = Handshake(self._account.hold)
        self._talk.connection_made(transport)
        transport.set_protocol(self._talk)
        self._talk.data_received(opening)
        self._over_tls = transport.get_extra_info("ssl_object") is not None

    async def run(self, serve: Callable[[Any], None]) -> None:
        """`serve` gives a protocol to the transport of a client that has logged in."""
        talk, served = self._talk, False
        try:
            async with asyncio.timeout(_PATIENCE):
                way = await self._negotiate()
            self._account.close()
            if isinstance(way, list):
                await tunnel(talk, way, self._door.router)
            elif not talk.closed:
                transport, served = way(), True
                serve(transport)
                talk.transport.resume_reading()
                if talk.unread:
                    talk.transport.get_protocol().data_received(talk.unread)
        except ConnectionError:
            pass
        except TimeoutError:
            await self._refuse(ERROR, f"its SASL handshake is not over after {_PATIENCE:g}s")
        except (AuthError, UpstreamError) as error:
            await self._refuse(BAD if isinstance(error, AuthError) else ERROR, str(error))
        finally:
            self._account.close()
            if not served:
                talk.transport.close()
                self._door.left(self._caller)

    async def _negotiate(self) -> list[Gateway] | Callable[[], Any]:
        """Return the gateways to tunnel to, or what makes the transport to serve."""
        talk, gateways = self._talk, self._gateways
        await gateways.health.identify()
        if (keytab := gateways.credentials.keytab) is None:
            if ways := self._tunnels():
                return ways
            raise AuthError("it speaks SASL, and no gateway does. Connect without SASL")
        if (mechanism := await talk.expect(sasl.START)) != sasl.GSSAPI:
            raise AuthError(f"it asks for the SASL mechanism {mechanism!r:.50}; use GSSAPI")
        token, least = await talk.expect(OK, COMPLETE), least_qop(gateways, self._over_tls)
        try:
            proof = await keytab.accept(token)
            identity = identity_for(proof, gateways)
        except AuthError:
            fit = [g for g in self._tunnels() if g.guard.is_named_in(token) and not g.problem]
            if ways := [gateway for gateway in fit if gateway.guard.qop >= least]:
                return ways
            raise
        session, offered = proof.session, sum(qop for qop in Qop if qop >= least)
        if session.token:
            talk.say(OK, session.token)
            await talk.expect(OK, COMPLETE)
        talk.say(OK, session.wrap(sasl.layers(offered), False))
        choice = session.unwrap(await talk.expect(OK, COMPLETE), False)
        if len(choice) < 4 or choice[0] not in list(Qop) or choice[0] < least:
            raise AuthError(f"it chose weaker protection than {least!s} (kerberos.qop)")
        if choice[4:].rstrip(b"\0") not in (b"", proof.principal.encode()):
            raise AuthError(f"{proof.principal} asks to act as another user, which HBase refuses")
        talk.say(COMPLETE)
        self._caller.identity = identity
        if choice[0] == Qop.AUTH:
            return lambda: talk.transport
        complain, budget = partial(self._door.refused, talk.transport), gateways.budget
        layer = session, Qop(choice[0]), budget, lambda: gateways.limits.message, complain
        return lambda: Sealed(talk.transport, *layer)

    def _tunnels(self) -> list[Gateway]:
        """Those that are up come first, and each connection starts with another."""
        ways = [gateway for gateway in self._gateways.all if gateway.guard.sasl]
        turn = self._caller.number % (len(ways) or 1)
        return sorted(ways[turn:] + ways[:turn], key=lambda gateway: gateway.problem is not None)

    async def _refuse(self, status: int, problem: str) -> None:
        self._door.refused(self._talk.transport, "authentication", problem)
        self._talk.say(status, f"palpatine: {problem}".encode())
        for _ in range(20):
            if not self._talk.closed:
                await asyncio.sleep(_LINGER / 20)

    def _drop(self, cause: str, problem: str) -> None:
        self._door.refused(self._talk.transport, cause, problem)
        self._talk.transport.abort()
