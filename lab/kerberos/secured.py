"""An HBase that takes only Kerberos, and checks access rights and visibility labels."""

import contextlib
from itertools import product
from pathlib import Path

from thriftpy2.thrift import TException

from ..hbase.cluster import Cluster, Properties
from ..processes import Process, wait_for
from .clients import User
from .realm import REALM, Realm

ADMIN, PROXY = "admin", "palpatine"
_SECURITY = "org.apache.hadoop.hbase.security"
_CHECKS = f"{_SECURITY}.access.AccessController,{_SECURITY}.visibility.VisibilityController"
_QOPS = {"auth": "authentication", "auth-int": "integrity", "auth-conf": "privacy"}


class SecuredCluster(Cluster):
    """Its servers are `hbase/localhost`. `ADMIN` is a superuser, and `PROXY` may use doAs."""

    def __init__(self, jars: Path, folder: Path, realm: Realm) -> None:
        super().__init__(jars, folder)
        self.realm = realm
        keytab = realm.add("hbase", "hbase/localhost", "HTTP/localhost")
        realm.add(ADMIN)
        realm.add(PROXY, f"{PROXY}/localhost")
        self.admin = User(realm.log_in(ADMIN))
        self.java_flags += [
            f"-Djava.security.krb5.conf={realm.configuration}",
            "-Dzookeeper.sasl.client=false",
        ]
        self.hadoop_properties = {"hadoop.security.authentication": "kerberos"}
        for user, what in product(("hbase", PROXY), ("hosts", "users")):
            self.hadoop_properties[f"hadoop.proxyuser.{user}.{what}"] = "*"
        for role in "master", "regionserver", "thrift":
            self.properties[f"hbase.{role}.kerberos.principal"] = f"hbase/localhost@{REALM}"
            self.properties[f"hbase.{role}.keytab.file"] = keytab
        self.properties |= {
            "hbase.security.authentication": "kerberos",
            "hbase.security.authorization": "true",
            "hbase.superuser": ADMIN,
        }

    def start_master(self) -> Process:
        """The checks go before any coprocessor that has been loaded."""
        for role in "master", "region":
            others = self.properties.get(key := f"hbase.coprocessor.{role}.classes")
            self.properties[key] = f"{_CHECKS},{others}" if others else _CHECKS
        return super().start_master()

    def start_sasl(self, service: int, qop: str) -> Process:
        return self.start_gateway(service, properties={"hbase.thrift.security.qop": _QOPS[qop]})

    def start_http(self, service: int, properties: Properties | None = None) -> Process:
        """It wants SPNEGO, and takes doAs."""
        http = {
            "hbase.regionserver.thrift.http": "true",
            "hbase.thrift.support.proxyuser": "true",
            "hbase.thrift.spnego.principal": f"HTTP/localhost@{REALM}",
            "hbase.thrift.spnego.keytab.file": self.realm.keytab("hbase"),
        }
        return self.start_gateway(service, properties={**http, **(properties or {})})

    def await_tables(self, thrift1: Process) -> None:
        """`thrift1` speaks SASL."""

        def create() -> bool:
            self.master.wait()
            connection = self.admin.connect(thrift1.wait().address, "hbase")
            with contextlib.closing(connection), contextlib.suppress(TException):
                if b"palpatine_ready" not in connection.tables():
                    connection.create_table("palpatine_ready", {"f": {}})
                connection.table("palpatine_ready").row(b"r")
                return True
            return False

        wait_for(create, f"HBase to start (its logs are in {self.folder})", 180)
