"""The ways in which a gateway fails to answer."""

import os
import ssl

from ..core.caller import Headers
from ..wire.framing import Foreign


class UpstreamError(Exception):
    """No reply came. The text is for the client."""

    label = "lost"  # in metrics
    sent = True  # The gateway may have acted on the call.
    final = False  # Not even a read is worth sending again.


class Unreachable(UpstreamError):
    label, sent = "unreachable", False


class Refused(Unreachable):
    """Nothing listens there, so a gateway that did has ended."""


class NotAGateway(Unreachable):
    def __init__(self, text: str, heard: Foreign | None) -> None:
        super().__init__(text)
        self.heard = heard  # what it does speak, if that is known


class Unproved(Unreachable):
    """The proxy and the gateway cannot prove themselves to each other."""


class Rejected(Unproved):
    """It would refuse again, so it is left in peace for a while."""


class Impostor(Unproved):
    """It has taken a call, and then not proved itself."""

    sent, final = True, True


class Denied(UpstreamError):
    """This caller cannot reach the gateway as itself. Others may."""

    label, sent, final = "authentication", False, True


class Shed(UpstreamError):
    """Its reply was given up, for want of memory."""

    label, final = "memory", True


class Overloaded(UpstreamError):
    label, sent = "pool_timeout", False


class Dropped(UpstreamError):
    """Its client had gone before its turn came."""

    label, sent = "dropped", False


class TimedOut(UpstreamError):
    label, final = "timeout", True


class Garbled(UpstreamError):
    label, final = "bad_reply", True

    def __init__(self, text: str, speaks: Foreign | None = None) -> None:
        super().__init__(text)
        self.speaks = speaks


class HttpStatus(UpstreamError):
    label, final = "http_status", True

    def __init__(self, text: str, status: int, headers: Headers) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers
        self.sent = status not in (401, 403)


def unreachable(gateway: object, error: BaseException) -> Unreachable:
    kind = Refused if isinstance(error, ConnectionRefusedError) else Unreachable
    return kind(f"cannot connect to gateway {gateway}: {describe(error)}")


def describe(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return str(error) or type(error).__name__
