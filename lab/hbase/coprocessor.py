"""Building the coprocessor from a checkout, and loading it into a local HBase."""

import secrets
from pathlib import Path

from palpatine.config.hadoop import OBSERVER
from palpatine.config.installation import JAR
from palpatine.config.units import HostPort

from .. import LabError
from .cluster import Cluster, alone_in, maven

_SOURCE = JAR.parents[1]


def build() -> Path:
    if not (pom := _SOURCE / "pom.xml").exists():
        if JAR.exists():  # A wheel brings it.
            return JAR
        raise LabError("this installation has no coprocessor; `palpatine export` says what to do")
    changed = max(path.stat().st_mtime for path in (pom, *_SOURCE.glob("src/main/**/*.java")))
    with alone_in(_SOURCE):
        if not JAR.exists() or JAR.stat().st_mtime < changed:
            maven(pom, "package", "-Dmaven.test.skip")
            JAR.touch()
    return JAR


def secret_file(cluster: Cluster) -> Path:
    return cluster.folder / "feed.secret"


def load(cluster: Cluster, *proxies: HostPort, redis: str = "") -> None:
    """Call this before the cluster starts. `redis` is a URL."""
    cluster.folder.mkdir(parents=True, exist_ok=True)
    secret_file(cluster).touch(0o600)
    secret_file(cluster).write_text(secrets.token_hex())
    cluster.coprocessor = build()
    cluster.feeds = proxies
    cluster.properties |= OBSERVER | {
        "palpatine.feed.proxies": ",".join(map(str, proxies)),
        "palpatine.feed.redis": redis,
        "palpatine.feed.secret.file": secret_file(cluster),
    }


def settings(cluster: Cluster, address: HostPort | None = None) -> list[str]:
    """The settings with which a proxy hears this cluster."""
    return [
        f"feed.address={address or cluster.feeds[0]}",
        f"feed.secret=file:{secret_file(cluster)}",
    ]
