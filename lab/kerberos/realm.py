"""An MIT KDC, with all its files in one folder."""

import os
import secrets
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from .. import LabError
from ..processes import Process, free_address

REALM = "PALPATINE.TEST"
_PROGRAMS = "krb5kdc", "kdb5_util", "kadmin.local", "kinit"
_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
_CONFIGURATION = """[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
udp_preference_limit = 1
forwardable = true
clockskew = {skew}

[realms]
{realm} = {{
  kdc = {address}
}}
"""
_KDC = """[realms]
{realm} = {{
  kdc_listen = {address}
  kdc_tcp_listen = {address}
  database_name = {folder}/principals
  key_stash_file = {folder}/stash
}}

[logging]
kdc = STDERR
"""


def missing_tools() -> list[str]:
    programs = [name for name in _PROGRAMS if not shutil.which(name, path=_PATH)]
    return programs + ["the kerberos extra"] * (find_spec("gssapi") is None)


class Realm:
    """Programs find it through the variables in `environment`."""

    def __init__(self, folder: Path) -> None:
        if missing := missing_tools():
            raise LabError(f"a Kerberos realm needs MIT Kerberos; not found: {missing}")
        self.folder, self.address = folder.absolute(), free_address()
        self.folder.mkdir(parents=True, exist_ok=True)
        profile = self.folder / "kdc.conf"
        profile.write_text(_KDC.format(realm=REALM, address=self.address, folder=self.folder))
        self.configuration = self.configure("krb5.conf")
        self.environment = {
            "KRB5_CONFIG": str(self.configuration),
            "KRB5_KDC_PROFILE": str(profile),
            "KRB5RCACHEDIR": str(self.folder),
            "KRB5CCNAME": f"FILE:{self.folder}/nobody.tickets",
        }
        self._run("kdb5_util", "create", "-s", "-P", secrets.token_hex())
        self.kdc = Process(self._command("krb5kdc", "-n"), self.address, self.folder / "kdc.log")

    def configure(self, name: str, address: object = None, skew: int = 300) -> Path:
        """Write a krb5.conf, which may reach the KDC by another address."""
        text = _CONFIGURATION.format(realm=REALM, address=address or self.address, skew=skew)
        (path := self.folder / name).write_text(text)
        return path

    def add(self, name: str, *principals: str, life: str = "10h") -> Path:
        """Create principals, and return the keytab of that name which holds their keys."""
        for principal in principals or [name]:
            self.admin("addprinc", "-randkey", "-maxlife", life, principal)
        return self.rotate(name, *principals)

    def rotate(self, name: str, *principals: str) -> Path:
        """Give principals new keys, and replace their keytab in one step."""
        new = self.folder / f"{name}.new"
        self.admin("ktadd", "-k", new, *(principals or [name]))
        return new.replace(self.keytab(name))

    def keytab(self, name: str) -> Path:
        return self.folder / f"{name}.keytab"

    def log_in(self, user: str, life: str = "10h", keytab: str = "") -> Path:
        """Return a new file of tickets."""
        tickets = self.folder / f"{secrets.token_hex(8)}.tickets"
        self._run("kinit", "-k", "-t", self.keytab(keytab or user), "-l", life, "-c", tickets, user)
        return tickets

    def admin(self, *words: object) -> None:
        self._run("kadmin.local", *words)

    def _command(self, program: str, *arguments: object) -> list[str]:
        variables = [f"{name}={value}" for name, value in self.environment.items()]
        return ["env", *variables, str(shutil.which(program, path=_PATH)), *map(str, arguments)]

    def _run(self, program: str, *arguments: object) -> None:
        done = subprocess.run(self._command(program, *arguments), capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"{program} failed: {done.stdout}{done.stderr}")
