import urllib.error

import trustme
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12
from thriftpy2.thrift import TException
from thriftpy2.transport.memory import TMemoryBuffer

from palpatine.lab.kerberos.secured import PROXY
from palpatine.lab.processes import wait_for
from tests.support import call_bytes, outcomes, post, read_reply

ROWS = [b"r%d" % number for number in range(5)]
OPEN = {b"f:open": b"plain"}
WHOLE = OPEN | {b"f:secret": b"hidden"}
DENIED = "denied"
PATIENT = "upstream.connect_timeout=30s"  # A gateway's first login is slow on a busy machine.
NO_PREFETCH = "prefetch.heuristic=off"


def named(gateway):
    """Its address, by the name that its principal has."""
    return f"localhost:{gateway.address.port}"


def keystore(folder):
    """The settings of a gateway with TLS. Its authority is in ca.pem."""
    (authority := trustme.CA()).cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("localhost", "127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    certificate = x509.load_pem_x509_certificate(issued.cert_chain_pems[0].bytes())
    locked = serialization.BestAvailableEncryption(b"secret")
    store = folder / "gateway.p12"
    store.write_bytes(pkcs12.serialize_key_and_certificates(b"g", key, certificate, None, locked))
    values = {"enabled": "true", "keystore.store": store, "keystore.type": "pkcs12"}
    return {
        f"hbase.thrift.ssl.{k}": v for k, v in (values | {"keystore.password": "secret"}).items()
    }


def log_in(user, proxy, **options):
    return user.connect(proxy.address, PROXY, **{"delegate": True, **options})


def attempt(read, *arguments, **options):
    """What a read gives, or DENIED if HBase refuses it."""
    try:
        result = read(*arguments, **options)
        return list(result) if hasattr(result, "__next__") else result
    except TException as error:
        if "AccessDenied" in repr(error) or "Insufficient permissions" in repr(error):
            return DENIED
        raise


def until_hit(proxy, read):
    """A row is stored only once its table has been described, which may take longer than a read."""

    def hits():
        before = outcomes(proxy).get("hit", 0)
        return attempt(read, b"r1") == WHOLE and outcomes(proxy).get("hit", 0) > before

    wait_for(hits, "a hit")


def over_http(proxy, headers, table=b"private", row=b"r1"):
    """Return the row's cells, DENIED, or the status and text of an HTTP error."""
    status, body, _ = post(proxy, call_bytes("getRow", table, row, {}), headers)
    if status != 200:
        return status, body.decode()
    result = read_reply(TMemoryBuffer(body))[1]
    if isinstance(result, Exception):
        return DENIED if b"AccessDenied" in body else repr(result)
    return {name: cell.value for name, cell in result[0].columns.items()}


def readiness(proxy):
    try:
        return proxy.get("/readyz")
    except urllib.error.HTTPError as error:
        return error.read().decode()


def traces(gateway):
    """The stack traces in its log."""
    return gateway.log.count("Error occurred during processing")
