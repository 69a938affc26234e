"""Kerberos, through the system's GSSAPI library. Only a proxy with a keytab imports this.

Whatever may touch a file or the KDC runs in a thread. Checking a client's ticket needs no KDC, and
has threads of its own, so a slow KDC keeps no client from connecting and being served hits.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from gssapi import raw

from palpatine.config.settings import Kerberos

from .clock import clock
from .sasl import AuthError
from .tasks import spawn
from .watched import stamp

log = logging.getLogger(__name__)

_KRB5, _SPNEGO = raw.MechType.kerberos, raw.OID.from_int_seq("1.3.6.1.5.5.2")
_KRB5_BY_WINDOWS = raw.OID.from_int_seq("1.2.840.48018.1.2.2")
_FLAGS = [
    raw.RequirementFlag.mutual_authentication,
    raw.RequirementFlag.replay_detection,
    raw.RequirementFlag.out_of_sequence_detection,
    raw.RequirementFlag.integrity,
    raw.RequirementFlag.confidentiality,
]
_LONGEST_RETRY = 30.0
# The library keeps each of these caches, about 3KB a renewal, until the process ends.
_caches = (b"MEMORY:palpatine-%d" % number for number in itertools.count())


def _cause(error: Exception) -> str:
    major, *minor = re.split(r", Minor \(\d+\): ", re.sub(r"^Major \(\d+\): ", "", str(error)))
    return minor[0] if minor and not re.match("Success|Unknown (error|code)", minor[0]) else major


@contextlib.contextmanager
def _saying(what: str) -> Iterator[None]:
    try:
        yield
    except (raw.GSSError, ValueError) as error:
        raise AuthError(f"{what}: {ascii(_cause(error))[1:-1]:.300}") from None


def _name(principal: str) -> Any:
    return raw.import_name(principal.encode(), raw.NameType.kerberos_principal)


def _text(name: Any) -> str:
    return str(raw.display_name(name, name_type=False).name.decode(errors="replace"))


class Session:
    """A security context. `token` is for the peer."""

    def __init__(self, context: Any, token: bytes | None, *initiation: Any) -> None:
        self._context, self.token, self._initiation = context, token or b"", initiation

    def confirm(self, answer: bytes) -> None:
        """Check the gateway's answer to the token."""
        target, ticket, mechanism = self._initiation
        with _saying("it did not prove who it is"):
            step = raw.init_sec_context(
                target, ticket, self._context, mechanism, _FLAGS, input_token=answer
            )
            if step.more_steps or raw.RequirementFlag.mutual_authentication not in step.flags:
                raise ValueError("its answer does not end the exchange")

    def wrap(self, data: bytes, secret: bool) -> bytes:
        try:
            sealed, encrypted = raw.wrap(self._context, data, secret)
        except raw.GSSError as error:
            raise AuthError(f"a SASL frame cannot be sealed: {_cause(error)}") from None
        if secret and not encrypted:
            raise AuthError("a SASL frame cannot be encrypted")
        return sealed  # type: ignore[no-any-return]

    def unwrap(self, data: bytes, secret: bool) -> bytes:
        try:
            opened, encrypted, _ = raw.unwrap(self._context, data)
        except raw.GSSError as error:
            raise AuthError(f"a SASL frame fails its check: {_cause(error)}") from None
        if secret and not encrypted:
            raise AuthError("a SASL frame is not encrypted, and auth-conf was agreed")
        return opened  # type: ignore[no-any-return]


class Proof(NamedTuple):
    """What a client's token has shown."""

    principal: str
    session: Session
    ticket: Any  # what it delegated, if anything
    expires: float  # when that does


class Keytab:
    """Its methods raise AuthError."""

    def __init__(self, settings: Kerberos) -> None:
        assert settings.keytab
        self.principal = settings.principal or ""  # Once it has logged in, in full.
        self._wanted, self._path = settings.principal, settings.keytab
        # Given a store of str, the binding frees its encoded copies before the library reads them.
        self._file = b"FILE:" + bytes(self._path)
        self._checkers, self._askers = ThreadPoolExecutor(2), ThreadPoolExecutor(4)
        self._ticket: Any = None
        self._targets: set[str] = set()  # the gateways' principals
        self._stamp, self._cache = stamp(self._path), next(_caches)
        self._renew_at = self._expires = self._renewed = -math.inf
        self._renewing: asyncio.Task[None] | None = None
        self._problem, self._retry = "", 1.0

    async def accept(self, token: bytes) -> Proof:
        """Take a ticket for any principal in the keytab, which is read anew each time."""
        return await asyncio.get_running_loop().run_in_executor(self._checkers, self._accept, token)

    async def initiate(self, target: str, ticket: Any, spnego: bool, timeout: float) -> Session:
        """Begin a session with a gateway, on a delegated ticket or else on the proxy's own."""
        try:
            async with asyncio.timeout(timeout):
                if ticket is None:
                    self._targets.add(target)
                    ticket = await self._own_ticket()
                loop = asyncio.get_running_loop()
                return await loop.run_in_executor(self._askers, _initiate, target, ticket, spnego)
        except TimeoutError:
            raise AuthError(f"no ticket for {target}: the KDC did not answer in time") from None

    def tend(self, doubted: bool = False) -> None:
        """Renew in the background: at half the ticket's life, or when the keytab has changed.

        A ticket is `doubted` when a gateway has refused it, perhaps for having a new key.
        """
        if self._renewing and not self._renewing.done():
            return
        now, seen, self._stamp = clock(), self._stamp, stamp(self._path)
        due = now >= self._renew_at or (doubted and now - self._renewed > _LONGEST_RETRY)
        if due or seen != self._stamp:
            self._renewing = spawn(self._renew())

    async def _own_ticket(self) -> Any:
        if clock() >= self._renew_at:
            self.tend()
        if clock() >= self._expires and self._renewing:
            await asyncio.shield(self._renewing)
        if clock() >= self._expires:
            expired = "the proxy's ticket has expired, and " * (self._ticket is not None)
            raise AuthError(expired + self._problem)
        return self._ticket

    async def _renew(self) -> None:
        loop, self._renewed = asyncio.get_running_loop(), clock()
        try:
            found = await loop.run_in_executor(self._askers, self._log_in, list(self._targets))
        except AuthError as error:
            if str(error) != self._problem:
                log.warning("%s", error)
            self._problem, self._renew_at = str(error), clock() + self._retry
            self._retry = min(2 * self._retry, _LONGEST_RETRY)
            return
        self._ticket, self.principal, life = found
        self._expires, self._renew_at = self._renewed + life, self._renewed + life / 2
        self._problem, self._retry, self._cache = "", 1.0, next(_caches)
        log.info("logged in as %s for %d s", self.principal, life)

    def _log_in(self, targets: list[str]) -> tuple[Any, str, int]:
        store = {b"client_keytab": self._file, b"ccache": self._cache}
        with _saying(f"the proxy cannot log in with {self._path}"):
            name = _name(self._wanted) if self._wanted else None
            # Asked for both mechanisms at once, the library would hide why it failed.
            first = raw.acquire_cred_from(store, name, mechs=[_KRB5], usage="initiate")
            name = raw.inquire_cred(first.creds).name
            both = raw.acquire_cred_from(store, name, mechs=[_KRB5, _SPNEGO], usage="initiate")
        for target in targets:  # so that no call has to wait for the KDC
            with contextlib.suppress(AuthError):
                _initiate(target, both.creds, False)
        return both.creds, _text(name), first.lifetime

    def _accept(self, token: bytes) -> Proof:
        store = {b"keytab": self._file}
        with _saying("the proxy cannot read its keytab"):
            keys = raw.acquire_cred_from(store, mechs=[_KRB5, _SPNEGO], usage="accept").creds
        with _saying("its Kerberos ticket is not accepted"):
            step = raw.accept_sec_context(token, keys)
            if step.more_steps or step.mech not in (_KRB5, _KRB5_BY_WINDOWS):
                raise ValueError("it did not begin with a Kerberos ticket")
            principal, ticket, life = _text(step.initiator_name), step.delegated_creds, math.inf
            if ticket is not None:
                about = raw.inquire_cred(ticket)
                life = about.lifetime or 0
                if _text(about.name) != principal:
                    raise ValueError("it delegated another principal's ticket")
        return Proof(principal, Session(step.context, step.token), ticket, clock() + life)


def _initiate(target: str, ticket: Any, spnego: bool) -> Session:
    mechanism = _SPNEGO if spnego else _KRB5
    with _saying(f"no ticket for {target}"):
        step = raw.init_sec_context(name := _name(target), ticket, mech=mechanism, flags=_FLAGS)
    return Session(step.context, step.token, name, ticket, mechanism)
