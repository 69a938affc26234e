"""What the proxy does for a client that has proved a Kerberos principal, by SASL or by SPNEGO."""

import re
from typing import TYPE_CHECKING

from ..core.caller import OWN, Identity
from ..net.sasl import AuthError, Qop
from ..upstream.gateways import Gateways

if TYPE_CHECKING:
    from ..net.kerberos import Proof

# A gateway takes a principal's first part as the user. Any other character could be read otherwise
# in a header, and so name another user.
_PRINCIPAL = re.compile(r"([\w.$+-]+)(/[\w.$+:-]+)*@[\w.-]+", re.ASCII)


def identity_for(proof: "Proof", gateways: Gateways) -> Identity:
    """Raises AuthError if its calls could not reach HBase as its own."""
    principal = proof.principal
    if principal in gateways.credentials.settings.service_users:
        return OWN
    if not (found := _PRINCIPAL.fullmatch(principal)):
        raise AuthError(
            f"the principal {principal!a:.100} has a character that is not safe in doAs"
        )
    guards = [gateway.guard for gateway in gateways.all if gateway.speech]
    if not all(guard.sasl or guard.takes_do_as for guard in guards):
        problem = "the gateway takes no doAs: set hbase.thrift.support.proxyuser there"
        raise AuthError(f"the proxy cannot act for {principal}, since {problem}")
    if not any(guard.sasl for guard in guards):
        return Identity(f"principal {principal}", user=found[1])
    if proof.ticket is None:
        raise AuthError(
            f"{principal} did not delegate its ticket, and a SASL gateway takes no doAs. Delegate, "
            "run the gateway in HTTP mode, or list the principal in kerberos.service_users"
        )
    account = f"principal {principal}"
    return Identity(account, user=found[1], ticket=proof.ticket, expires=proof.expires)


def least_qop(gateways: Gateways, over_tls: bool) -> Qop:
    """The weakest protection that a client may choose. TLS counts as auth-conf."""
    if over_tls:
        return Qop.AUTH
    if (chosen := gateways.credentials.settings.qop) != "auto":
        return Qop.named(chosen)
    return max(gateway.guard.protection for gateway in gateways.all)
