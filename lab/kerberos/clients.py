"""Kerberos clients that share no code with the proxy: happybase over SASL, and SPNEGO tokens."""

import base64
from pathlib import Path
from typing import Any

import happybase
from thriftpy2.protocol.binary import TBinaryProtocol
from thriftpy2.thrift import TClient
from thriftpy2.transport import TSocket
from thriftpy2.transport.sasl import TSaslClientTransport

from palpatine.config.units import HostPort

_LAYERS = {"auth": 1, "auth-int": 2, "auth-conf": 4}


class User:
    def __init__(self, tickets: Path) -> None:
        self._store = {b"ccache": b"FILE:" + bytes(tickets)}  # The binding mishandles str.

    def context(self, service: str, delegate: bool = False, spnego: bool = False) -> Any:
        """For the principal `service/localhost`."""
        import gssapi

        flag = gssapi.RequirementFlag
        flags = [flag.mutual_authentication, flag.out_of_sequence_detection, flag.integrity]
        return gssapi.SecurityContext(
            name=gssapi.Name(f"{service}/localhost", gssapi.NameType.kerberos_principal),
            creds=gssapi.Credentials(usage="initiate", store=self._store),
            flags=flags + [flag.delegate_to_peer] * delegate,
            mech=gssapi.OID.from_int_seq("1.3.6.1.5.5.2") if spnego else None,
            usage="initiate",
        )

    def negotiate(self, service: str, delegate: bool = False) -> dict[str, str]:
        """The header for one HTTP request."""
        token = self.context(service, delegate, spnego=True).step()
        return {"Authorization": f"Negotiate {base64.b64encode(token).decode()}"}

    def open(self, address: HostPort, service: str, delegate: bool = False, **choices: Any) -> Any:
        """Return an open transport of thriftpy2's. See `Mechanism` for the choices."""
        mechanism = Mechanism(self.context(service, delegate), **choices)
        socket = TSocket(*address, socket_timeout=60_000)
        transport = TSaslClientTransport(lambda: mechanism, "GSSAPI", socket)
        try:
            transport.open()
        except BaseException:
            socket.close()
            raise
        return transport

    def client(self, idl: Any, address: HostPort, service: str, **options: Any) -> Any:
        transport = self.open(address, service, **options)
        return TClient(idl, TBinaryProtocol(transport, decode_response=False))

    def connect(self, address: HostPort, service: str, **options: Any) -> Any:
        """happybase has no SASL of its own, so its users swap its transport, as this does."""
        connection = happybase.Connection(*address, autoconnect=False)
        connection.transport = self.open(address, service, **options)
        protocol = TBinaryProtocol(connection.transport, decode_response=False)
        connection.client = TClient(connection.client._service, protocol)
        return connection


class Mechanism:
    """GSSAPI (RFC 4752), with the methods that thriftpy2 expects of Cyrus SASL's client."""

    def __init__(self, context: Any, qop: str | None = None, act_as: bytes = b"") -> None:
        """With no `qop`, it takes the weakest that is offered."""
        self.context, self.layer, self._act_as = context, _LAYERS.get(qop or "", 0), act_as

    def start(self, mechanism: str) -> tuple[bool, str, bytes]:
        return True, mechanism, self.context.step()

    def step(self, challenge: bytes) -> tuple[bool, bytes]:
        if not self.context.complete:
            return True, self.context.step(challenge) or b""
        offered = self.context.unwrap(challenge).message[0]
        self.layer = self.layer or offered & -offered
        choice = bytes([self.layer]) + b"\1\0\0" + self._act_as
        return True, self.context.wrap(choice, False).message

    def encode(self, data: bytes) -> tuple[bool, bytes]:
        if self.layer == _LAYERS["auth"]:
            return True, data
        sealed = self.context.wrap(data, self.layer == _LAYERS["auth-conf"]).message
        return True, len(sealed).to_bytes(4) + sealed

    def decode(self, frame: bytes) -> tuple[bool, bytes]:
        opened = self.context.unwrap(frame[4:])
        return opened.encrypted == (self.layer == _LAYERS["auth-conf"]), opened.message

    def getError(self) -> str:
        return "a reply was not protected as agreed"
