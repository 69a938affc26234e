"""TLS contexts for either side. Certificates of gateways are always verified."""

import ssl

from palpatine.config.document import ConfigError
from palpatine.config.settings import Certified, Listen, Upstream


def server_context(listen: Listen) -> ssl.SSLContext | None:
    if listen.tls_cert is None:
        return None
    return _with_certificate(ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), listen, "listen")


def client_context(upstream: Upstream) -> ssl.SSLContext | None:
    if not upstream.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=upstream.tls_ca)
    except OSError as error:
        raise ConfigError(f"upstream.tls_ca: not a file of PEM certificates: {error}") from None
    return _with_certificate(context, upstream, "upstream")


def _with_certificate(context: ssl.SSLContext, files: Certified, section: str) -> ssl.SSLContext:
    try:
        if files.tls_cert:
            context.load_cert_chain(files.tls_cert, files.tls_key, password="")
    except OSError as error:
        problem = "not a PEM certificate with its unencrypted key"
        raise ConfigError(f"{section}.tls_cert: {problem}: {error}") from None
    return context
