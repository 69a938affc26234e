"""Whether anyone on the network can call the proxy."""

from palpatine.config.settings import Settings
from palpatine.config.units import is_loopback

CURE = "Set kerberos.keytab or listen.tls_client_ca, or guard the port with a firewall."


def exposure(settings: Settings) -> str | None:
    ports = [at for at in (settings.listen.address, *settings.ports) if not is_loopback(at.host)]
    if not ports or settings.kerberos.keytab or settings.listen.tls_client_ca:
        return None
    return (
        f"The proxy authenticates nobody on {', '.join(map(str, ports))}, which is not loopback. "
        "Whoever reaches it can do all that the gateway lets the proxy's host do."
    )
