"""Who an HTTP call is from, and whether the cache may answer it.

The proxy cannot judge a gateway's credentials. So all that may be one makes up the account, and an
account is served from the cache only for a while after the gateway has accepted those very bytes.
Credentials that change with each call are thus never cached under.
"""

import base64
import hashlib
import re
from collections.abc import Collection

from aiohttp import web

from ..core.caller import Headers, Identity
from ..net.clock import clock
from ..net.sasl import AuthError, Qop
from ..upstream.gateways import Gateways
from .principals import identity_for, least_qop

TRUSTED_FOR, MAX_ACCOUNTS = 60.0, 10_000
# These describe one connection or one body, and the proxy writes its own.
_HOP = re.compile(
    r"connection|keep-alive|proxy-connection|te|trailer|transfer-encoding|upgrade|host|expect"
    r"|accept-encoding|content-(length|type|encoding)"
)
# These are passed on, and say nothing of who is calling.
_NEUTRAL = re.compile(
    r"user-agent|accept|accept-language|cache-control|pragma|traceparent|tracestate|b3|x-b3-\w+"
    r"|x-(request|correlation|amzn-trace)-id|x-cloud-trace-context|sentry-trace|uber-trace-id"
)
_CREDENTIALS = ("authorization", "proxy-authorization", "cookie", "doas")
# Any other scheme may be good for one call only, as Negotiate and Digest are.
_REUSABLE = ("basic", "bearer", "token", "apikey")


class Unauthorized(AuthError):
    """It may try again with a ticket."""


class Passes:
    def __init__(self, gateways: Gateways, neutral: Collection[str]) -> None:
        self._gateways, self._neutral = gateways, neutral
        self._accepted: dict[str, float] = {}  # when, by account, the oldest first

    async def identify(self, request: web.BaseRequest) -> tuple[Identity | None, Headers]:
        """Also return headers for the reply. Raises AuthError or UpstreamError."""
        gateways = self._gateways
        if (keytab := gateways.credentials.keytab) is None:
            return self._as_sent(request), []
        scheme, _, text = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "negotiate":
            raise Unauthorized("this port takes only Kerberos (SPNEGO)")
        try:
            token = base64.b64decode(text)
        except ValueError:
            raise Unauthorized("its SPNEGO token is not Base64") from None
        await gateways.health.identify()
        if (least := least_qop(gateways, request.secure)) > Qop.AUTH:
            raise AuthError(f"HTTP without TLS is weaker than {least!s} (kerberos.qop)")
        try:
            if "doAs" in request.headers or request.query:
                raise AuthError("the proxy cannot pass on a client's own doAs or query string")
            try:
                proof = await keytab.accept(token)
            except AuthError as error:
                raise Unauthorized(error) from None
            identity = identity_for(proof, gateways)
        except AuthError:
            guards = [gateway.guard for gateway in gateways.all]
            if any(guard.is_named_in(token) and not guard.sasl for guard in guards):
                return self._as_sent(request), []  # The gateway can check this ticket itself.
            raise
        answer = base64.b64encode(proof.session.token).decode()
        return identity, [("WWW-Authenticate", f"Negotiate {answer}")] if answer else []

    def judge(self, identity: Identity | None) -> None:
        """Decide whether the cache may answer a call that has now arrived whole."""
        if identity and (accepted := self._accepted.get(identity.account)) is not None:
            identity.cached = clock() - accepted < TRUSTED_FOR

    def note(self, identity: Identity | None, sent: float, refused: bool) -> None:
        """Learn from the end of a call that was taken at the time `sent`."""
        if identity and identity.account and (refused or identity.accepted):
            self._accepted.pop(identity.account, None)
            if not refused and _is_reusable(identity.headers):
                self._accepted[identity.account] = sent
                if len(self._accepted) > MAX_ACCOUNTS:
                    del self._accepted[next(iter(self._accepted))]

    def _as_sent(self, request: web.BaseRequest) -> Identity | None:
        hop = request.headers.get("Connection", "").lower().replace(" ", "").split(",")
        headers = [(k, v) for k, v in request.headers.items() if not _HOP.fullmatch(k.lower())]
        headers = [(k, v) for k, v in headers if k.lower() not in hop or k.lower() in _CREDENTIALS]
        speeches = [gateway.speech for gateway in self._gateways.all if gateway.speech]
        if speeches and not any(speech.http for speech in speeches):
            headers = [(k, v) for k, v in headers if k.lower() in _CREDENTIALS]  # None goes on.
        if not all(value.replace("\t", " ").isprintable() for _, value in headers):
            raise AuthError("a header holds bytes that are not text")
        if request.headers.get("Authorization", "").lower().startswith("ntlm"):
            raise AuthError("NTLM logs a connection in, and the proxy's connections are shared")
        # Servlet filters take a user from parameters of several names, so any query may be one.
        query = list(request.query.items())
        telling = [(k.lower(), v) for k, v in headers if self._tells(k.lower())]
        if not (telling or query):
            return Identity(headers=headers) if headers else None
        telling.sort(key=lambda header: header[0])  # Those of one name keep their order.
        account = f"headers {hashlib.sha256(ascii((telling, query)).encode()).hexdigest()}"
        return Identity(account, False, headers, query)

    def _tells(self, name: str) -> bool:
        return name in _CREDENTIALS or not (name in self._neutral or _NEUTRAL.fullmatch(name))


def _is_reusable(headers: Headers) -> bool:
    given = [value for name, value in headers if name.lower().endswith("authorization")]
    return all(value.partition(" ")[0].lower() in _REUSABLE for value in given)
