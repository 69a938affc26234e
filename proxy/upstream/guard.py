"""How one gateway wants its callers to prove themselves, and doing so for each identity.

Every credential that the proxy supplies is attached here. A client's call carries the proxy's own
only beside `doAs`, or where the operator has listed that client in kerberos.service_users.
"""

import asyncio
import base64
import contextlib
import logging
from functools import partial
from typing import TYPE_CHECKING, Any

from palpatine.config.settings import Upstream
from palpatine.config.units import HostPort

from ..core.caller import Headers, Identity
from ..net import sasl
from ..net.budget import Budget
from ..net.clock import clock
from ..net.sasl import COMPLETE, OK, AuthError, Handshake, Qop
from ..net.sealed import Sealed
from ..net.tls import Tls
from ..wire.codec import BINARY, Limits
from ..wire.message import Message
from ..wire.methods import UNIDENTIFIED, Service
from .connection import connect
from .credentials import Credentials
from .errors import Denied, Impostor, Rejected, Unproved, Unreachable, UpstreamError, describe
from .speech import SASL_GUESSES, Ask, Speech, discover
from .vigil import Vigil, knock

if TYPE_CHECKING:
    from ..net.kerberos import Session

log = logging.getLogger(__name__)

_KDC_WAIT = 5.0  # A call holds its place in the pool meanwhile.
_LONGEST_RETRY = 30.0  # after a refusal, each of which the gateway logs at length
_NO_DO_AS, _NOT_THIS_USER = b"proxyuser is not configured", b"is not allowed to impersonate"
_ANSWER = "www-authenticate negotiate "
_WRONG_HOST = b"Unauthorized connection for super-user"
_NO_SUCH_PRINCIPAL = "not found in Kerberos database"


class Guard:
    def __init__(self, address: HostPort, tls: Tls | None, credentials: Credentials) -> None:
        self.sasl = False  # as last seen
        self.qop = Qop.AUTH  # of its SASL connections
        self.takes_do_as = True
        self.challenge = ""  # the scheme that it asks an HTTP call with no credentials for
        self._address, self._tls, self._credentials = address, tls, credentials
        self._keytab, self._vigil = credentials.keytab, Vigil()
        self._refusal, self._quiet_until, self._retry = "", 0.0, 1.0

    @property
    def protection(self) -> Qop:
        """TLS counts as auth-conf."""
        return Qop.AUTH_CONF if self._tls else self.qop

    @property
    def principal(self) -> str:
        usual = "hbase/_HOST" if self.sasl else "HTTP/_HOST"
        chosen = self._credentials.settings.gateway_principal or usual
        return chosen.replace("_HOST", self._address.host.lower().removesuffix("."))

    def is_named_in(self, token: bytes) -> bool:
        """Whether a client's ticket is for this gateway. It is a hint, and proves nothing."""
        parts = [part.encode() for part in self.principal.partition("@")[0].split("/")]
        return b"".join(b"\x1b%c%b" % (len(part) % 256, part) for part in parts) in token

    def close(self) -> None:
        self._vigil.close()

    async def discover(
        self, wanted: Upstream, ask: Ask, last: Speech | None, known: Service | None
    ) -> tuple[Speech | None, Service]:
        """There is no speech if it wants SASL and there is no keytab. Raises Unreachable."""
        if self._keytab:
            self._keytab.tend()
        if clock() < self._quiet_until:
            raise Rejected(self._refusal)
        try:
            found = await self._discover(wanted, ask, last, known)
        except Rejected as error:
            self._refusal, self._quiet_until = str(error), clock() + self._retry
            self._retry = min(2 * self._retry, _LONGEST_RETRY)
            raise
        self._retry = 1.0
        return found

    async def _discover(
        self, wanted: Upstream, ask: Ask, last: Speech | None, known: Service | None
    ) -> tuple[Speech | None, Service]:
        where = self._address, self._tls, wanted.connect_timeout
        if self._vigil.check():
            return None, UNIDENTIFIED
        if self.sasl or wanted.transport == "sasl":
            self.sasl = self._keytab is not None or await knock(*where)
            if not self.sasl and wanted.transport == "sasl":
                raise Rejected(f"{self._address} does not speak SASL. Check upstream.transport")
        if not self.sasl:
            plain = last if last and not last.sasl else None
            asks = None if known else partial(knock, *where)  # One that was up is only slow.
            speech, service = await discover(self._address, wanted, ask, plain, known, asks)
            if speech:
                await self._check_unsealed(speech, ask, known is None)
                return speech, service
            self.sasl = True
        if self._keytab is None:
            await self._vigil.begin(*where)
            return None, UNIDENTIFIED
        sealed = last if last and last.sasl else None
        return await discover(self._address, wanted, ask, sealed, known, None, SASL_GUESSES)

    async def _check_unsealed(self, speech: Speech, ask: Ask, anew: bool) -> None:
        self.qop = Qop.AUTH
        if self._keytab and not speech.http:
            problem = "takes calls without Kerberos, so HBase would not know the proxy's clients"
            raise Unproved(f"gateway {self._address} {problem}. Secure it, or drop kerberos.keytab")
        if self._keytab and anew:
            self.takes_do_as, user = True, self._keytab.principal.split("@")[0].split("/")[0]
            with contextlib.suppress(UpstreamError):
                call = Message.call(BINARY, b"getThriftServerType", {})
                await ask(call, speech, identity=Identity(user=user))

    async def open(
        self, identity: Identity | None, timeout: float, wait: float, budget: Budget, limits: Limits
    ) -> Any:
        """Return the transport of a SASL connection that is logged in. Raises UpstreamError."""
        if identity is None or not (identity.own or identity.ticket is not None):
            raise Denied(f"gateway {self._address} requires SASL, and this client has no ticket")
        session = await self._initiate(identity, None if identity.own else identity.ticket, wait)
        talk = await connect(Handshake, self._address, self._tls, timeout)
        try:
            async with asyncio.timeout(timeout):
                qop = await self._shake_hands(talk, session)
        except BaseException as error:
            talk.transport.abort()
            raise self._not_logged_in(identity, error) from None
        if qop is Qop.AUTH:
            return talk.transport
        return Sealed(talk.transport, session, qop, budget, lambda: limits.message, self._complain)

    async def _shake_hands(self, talk: Handshake, session: "Session") -> Qop:
        talk.send(sasl.message(sasl.START, sasl.GSSAPI) + sasl.message(OK, session.token))
        session.confirm(await talk.expect(OK))
        talk.say(OK)
        offered = int.from_bytes(session.unwrap(await talk.expect(OK), False)[:1])
        if not (qops := [qop for qop in Qop if qop & offered]):
            raise AuthError("it offers no quality of protection")
        self.qop = qop = max(qops)
        self._check_protection()
        talk.say(COMPLETE, session.wrap(sasl.layers(qop), False))
        await talk.expect(COMPLETE)
        if talk.closed or talk.unread:
            raise AuthError("it did not wait for a call")
        return qop

    def _not_logged_in(self, identity: Identity, error: BaseException) -> BaseException:
        if isinstance(error, sasl.NotSasl | ConnectionError):
            self.sasl = self.sasl and isinstance(error, ConnectionError)
        elif isinstance(error, AuthError):
            return self._refused(identity, str(error))
        elif not isinstance(error, OSError):
            return error
        return Unreachable(f"cannot log in to gateway {self._address}: {describe(error)}")

    async def sign(
        self, identity: Identity | None, wait: float
    ) -> tuple[Headers, "Session | None"]:
        """Return the headers of an HTTP call, and its SPNEGO session. Raises UpstreamError."""
        if identity is None or not identity.vouched:
            return identity.headers if identity else [], None
        headers = self._credentials.headers.current() if self._credentials.headers else []
        if self._keytab is None:
            return headers, None
        self._check_protection()
        session = await self._initiate(identity, None, wait)
        headers = [(k, v) for k, v in headers if k.lower() not in ("authorization", "doas")]
        headers.append(("Authorization", f"Negotiate {base64.b64encode(session.token).decode()}"))
        return headers if identity.own else [*headers, ("doAs", identity.user)], session

    def confirm(self, session: "Session", answers: Headers) -> None:
        """Check that a reply comes from the gateway. Raises Impostor."""
        tokens = [v[10:] for k, v in answers if f"{k} {v[:10]}".lower() == _ANSWER]
        try:
            if not tokens:
                raise AuthError("it did not answer by SPNEGO, so it may not use Kerberos at all")
            session.confirm(base64.b64decode(tokens[0]))
        except (AuthError, ValueError) as error:
            raise Impostor(f"gateway {self._address} is not trusted: {error}") from None

    def explain(self, identity: Identity, status: int, page: bytes) -> UpstreamError | None:
        """Say what an HTTP error means for a call that the proxy has signed, if that is known."""
        gateway = f"gateway {self._address}"
        if identity.user and _NO_DO_AS in page:
            self.takes_do_as = False
            return Denied(f"{gateway} takes no doAs: set hbase.thrift.support.proxyuser there")
        if identity.user and (status == 403 or _NOT_THIS_USER in page or _WRONG_HOST in page):
            problem = f"does not let the proxy act for {identity.user}"
            return Denied(f"{gateway} {problem}: check hadoop.proxyuser.* there")
        if status in (401, 403) and self._keytab:
            return self._refused(identity, f"HTTP {status}")
        if status in (401, 403) and self._credentials.headers:
            return Rejected(f"{gateway} refuses those in upstream.headers_file: HTTP {status}")
        return None

    async def _initiate(self, identity: Identity, ticket: Any, wait: float) -> "Session":
        assert self._keytab
        try:
            wait = min(wait, _KDC_WAIT)
            return await self._keytab.initiate(self.principal, ticket, not self.sasl, wait)
        except AuthError as error:
            if ticket is None:
                problem = f"cannot log in to gateway {self._address}: {error}"
                cure = f". {self._principal_cure}" * (_NO_SUCH_PRINCIPAL in str(error))
                raise Unproved(problem + cure) from None
            cause = "it has expired" if clock() >= identity.expires - 1 else error
            raise Denied(f"the ticket that {identity.user} delegated is no use: {cause}") from None

    def _refused(self, identity: Identity, why: str) -> UpstreamError:
        assert self._keytab
        whose = f"{identity.user}'s" if self.sasl and not identity.own else "the proxy's"
        text = f"gateway {self._address} refuses {whose} ticket for {self.principal}: {why}"
        if self.sasl and not identity.own:
            return Denied(text)
        self._keytab.tend(doubted=True)
        return Rejected(f"{text}. {self._principal_cure}, and check the clocks")

    @property
    def _principal_cure(self) -> str:
        """An HTTP gateway with no principal for SPNEGO keeps the one that it had for SASL."""
        cure = "Set kerberos.gateway_principal to the gateway's own"
        spnego = ", or give it this one in hbase.thrift.spnego.principal and .keytab.file"
        return cure if self.sasl else cure + spnego

    def _check_protection(self) -> None:
        if self.protection < (least := self._credentials.least):
            cure = "Raise its hbase.thrift.security.qop" if self.sasl else "Use upstream.tls"
            problem = f"gives only {self.protection!s}, and the settings ask for {least!s}"
            raise Rejected(f"gateway {self._address} {problem}. {cure}")

    def _complain(self, cause: str, problem: str) -> None:
        log.warning("closing a connection to gateway %s: %s", self._address, problem)
