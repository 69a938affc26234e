"""The proxy's own credentials: a keytab, and headers from a file."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from palpatine.config.document import ConfigError
from palpatine.config.settings import Settings

from ..core.caller import Headers
from ..net.sasl import Qop
from ..net.watched import Watched

if TYPE_CHECKING:
    from ..net.kerberos import Keytab

_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([\t -~]+)", re.ASCII)


class Credentials:
    """Raises ConfigError."""

    def __init__(self, settings: Settings) -> None:
        self.settings, path = settings.kerberos, settings.upstream.headers_file
        self.headers = Watched(partial(_read_headers, path), path) if path else None
        self.keytab: Keytab | None = None
        if self.settings.keytab:
            from ..net import kerberos

            self.keytab = kerberos.Keytab(self.settings)
        named = [qop for qop in (self.settings.gateway_qop, self.settings.qop) if qop != "auto"]
        self.least = Qop.named(named[0]) if named else Qop.AUTH  # toward a gateway


def _read_headers(path: Path) -> Headers:
    """No message quotes the file, since it holds secrets."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        problem = f"cannot read {path} as text: {type(error).__name__}"
        raise ConfigError(f"upstream.headers_file: {problem}") from None
    headers = []
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("#"):
            if not (found := _HEADER.fullmatch(line)):
                problem = f"line {number} of {path} is not `Name: value` in ASCII"
                raise ConfigError(f"upstream.headers_file: {problem}")
            headers.append((found[1], found[2]))
    if not headers:
        raise ConfigError(f"upstream.headers_file: {path} holds no header")
    return headers
