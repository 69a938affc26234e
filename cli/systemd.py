"""Fitting the systemd unit to one proxy's settings.

The service runs as a user of its own, who can read no private file and write in few places. So
systemd hands it a copy of each key as a credential, and makes the folders that it writes in.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from palpatine.config import loader
from palpatine.config.document import Document
from palpatine.config.settings import Settings

_PROGRAM, _STATE = "/opt/palpatine/bin/palpatine", Path("/var/lib/palpatine")
_FOLDERS = {
    "/var/lib": "StateDirectory",
    "/var/log": "LogsDirectory",
    "/var/cache": "CacheDirectory",
}
_SECRETS = "admin.token", "feed.secret", "redis.url", "redis.password"


class Unit(NamedTuple):
    text: str
    warnings: list[str]


def fit(template: str, program: str | None, settings: Settings, config: Path | None) -> Unit:
    lines, flags, warnings = [], "", []
    for key, prefix, path in (*_private_files(settings), *_secret_files(config)):
        source = str(path.expanduser().absolute()).replace("%", "%%")
        lines.append(f"LoadCredential={key}:{source}\n")
        flags += f" \\\n  --set {key}={prefix}${{CREDENTIALS_DIRECTORY}}/{key}"
    for key, folder in _written_folders(settings):
        if folder.is_relative_to(_STATE):
            continue
        if root := next((root for root in _FOLDERS if Path(root) in folder.parents), None):
            lines.append(f"{_FOLDERS[root]}={_word(str(folder.relative_to(root)))}\n")
        else:
            warnings.append(f"The service cannot write in {folder}. Put {key} under {_STATE}.")
    text = re.sub(r"(?m)^ExecStart(Pre)?=.*", lambda line: line[0] + flags, template)
    text = text.replace("\n[Install]", "".join(dict.fromkeys(lines)) + "\n[Install]")
    return Unit(text.replace(_PROGRAM, _word(program or _PROGRAM)), warnings)


def _private_files(settings: Settings) -> Iterator[tuple[str, str, Path]]:
    """A certificate's file holds its key, unless that has a file of its own."""
    files = {
        "kerberos.keytab": settings.kerberos.keytab,
        "upstream.headers_file": settings.upstream.headers_file,
    }
    for name, side in ("listen", settings.listen), ("upstream", settings.upstream):
        files |= {f"{name}.tls_cert": side.tls_cert, f"{name}.tls_key": side.tls_key}
    return ((key, "", path) for key, path in files.items() if path)


def _secret_files(config: Path | None) -> Iterator[tuple[str, str, Path]]:
    """Settings hold only the secret itself, so this looks at how it was written."""
    tree = (config and Document(str(config), loader.read(config)).tree) or {}
    for key in _SECRETS:
        section, name = key.split(".")
        written = tree.get(section)
        if isinstance(written, dict):
            written = written.get(name)
        elif key != "redis.url":  # Of these, only that is its section's shorthand.
            continue
        if isinstance(written, str) and written.startswith("file:"):
            yield key, "file:", Path(written.removeprefix("file:").strip())


def _written_folders(settings: Settings) -> Iterator[tuple[str, Path]]:
    """A relative path starts from the service's working directory."""
    if settings.trace.directory:
        yield "trace.directory", _STATE / settings.trace.directory
    if settings.mining.model_file not in ("auto", "off"):
        yield "mining.model_file", (_STATE / Path(settings.mining.model_file).expanduser()).parent


def _word(text: str) -> str:
    text = text.replace("%", "%%")
    return (
        '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"' if re.search(r"""[\s"'\\]""", text) else text
    )
