"""TLS contexts for either side, which follow their files. Gateways are always verified."""

import ssl
from functools import partial

from palpatine.config.document import ConfigError
from palpatine.config.settings import Certified, Listen, Upstream

from .watched import Watched

Tls = Watched[ssl.SSLContext]


def server_context(listen: Listen) -> Tls | None:
    if listen.tls_cert is None:
        return None
    return Watched(partial(_server, listen), listen.tls_cert, listen.tls_key, listen.tls_client_ca)


def client_context(upstream: Upstream) -> Tls | None:
    if not upstream.tls:
        return None
    return Watched(partial(_client, upstream), upstream.tls_cert, upstream.tls_key, upstream.tls_ca)


def _server(listen: Listen) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    if listen.tls_client_ca:
        context.verify_mode = ssl.CERT_REQUIRED
        try:
            context.load_verify_locations(listen.tls_client_ca)
        except OSError as error:
            problem = f"not a file of PEM certificates: {error}"
            raise ConfigError(f"listen.tls_client_ca: {problem}") from None
    return _with_certificate(context, listen, "listen")


def _client(upstream: Upstream) -> ssl.SSLContext:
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
