import re
import shutil
import socket
import sysconfig
from pathlib import Path

import click

from palpatine.config import loader
from palpatine.config.hadoop import OBSERVER, site_xml
from palpatine.config.installation import DEPLOY, JAR
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort

from . import options, systemd

_FEED_PORT, _CONF, _UNIT = 9192, "/etc/hbase/conf", "palpatine.service"
_NO_JAR = (
    "everything was written but the coprocessor's jar: this installation lacks it, because Maven"
    " and a JDK were missing or failed when it was built. Install a wheel from `make dist`, or"
    " install them (on Debian, maven and default-jdk-headless) and install Palpatine again. In a"
    " checkout, run `make coprocessor`."
)


@click.command("export")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--host",
    metavar="NAME",
    help="How other machines reach a port that listens on all addresses.  [this machine's name]",
)
@click.option("--force", is_flag=True, help="Replace files that differ.")
@options.config
@options.overrides
def command(
    folder: Path, host: str | None, force: bool, config: Path | None, overrides: tuple[str, ...]
) -> None:
    """Write the coprocessor, its hbase-site.xml lines, the unit, alerts and dashboard to FOLDER."""
    settings, host = loader.load(config, overrides), host or socket.gethostname()
    scripts = sysconfig.get_path("scripts")
    program = shutil.which("palpatine", path=scripts) or shutil.which("palpatine")
    unit = systemd.fit((DEPLOY / _UNIT).read_text(), program, settings, config)
    files = {_UNIT: unit.text.encode()} | _files(settings, host)
    try:
        changed = [
            name
            for name, content in files.items()
            if (folder / name).exists() and (folder / name).read_bytes() != content
        ]
        if changed and not force:
            problem = f"{folder / changed[0]} exists and differs, so nothing was written"
            raise click.ClickException(f"{problem}; give another folder, or --force")
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            click.echo(folder / name)
    except OSError as error:
        raise click.ClickException(f"cannot write {error.filename}: {error.strerror}") from None
    click.echo(f"\nFor each region server's hbase-site.xml:\n{files['hbase-site.xml'].decode()}")
    if not settings.feed_enabled:
        click.echo(
            "This proxy has no feed yet. Add these to its settings:\n"
            f"feed: {{address: '0.0.0.0:{_FEED_PORT}', secret: 'file:/etc/palpatine/feed.secret'}}"
        )
    for warning in unit.warnings:
        click.echo(warning, err=True)
    if not JAR.exists():
        raise click.ClickException(_NO_JAR)


def _files(settings: Settings, host: str) -> dict[str, bytes]:
    files = {
        str(path.relative_to(DEPLOY)): path.read_bytes()
        for pattern in ("prometheus/*", "grafana/*/*")
        for path in sorted(DEPLOY.glob(pattern))
    }
    target = f'      - targets: ["{_reached_at(settings.admin.address, host)}"]\n'.encode()
    scrape = files["prometheus/prometheus.yml"]
    files["prometheus/prometheus.yml"] = re.split(rb" +- targets:", scrape)[0] + target
    files["hbase-site.xml"] = _site(settings, host).encode()
    return files | ({JAR.name: JAR.read_bytes()} if JAR.exists() else {})


def _reached_at(address: HostPort, host: str) -> HostPort:
    return HostPort(host, address.port) if address.host in ("0.0.0.0", "::", "") else address


def _site(settings: Settings, host: str) -> str:
    """Secrets are named by file, and never written."""
    feed, redis = settings.feed, settings.redis
    lines: list[tuple[str, object, str]] = [
        (name, value, "Add it to the classes already there.") for name, value in OBSERVER.items()
    ]
    if feed.address or not redis.url:
        address = _reached_at(feed.address or HostPort("", _FEED_PORT), host)
        lines.append(("palpatine.feed.proxies", address, "List every proxy, with commas."))
    if feed.secret or not redis.url:
        what = "A file of yours that holds the proxy's feed.secret."
        lines.append(("palpatine.feed.secret.file", f"{_CONF}/palpatine.secret", what))
    if redis.url:
        what = "A file of yours that holds the proxy's redis.url, with its password."
        lines += [
            ("palpatine.feed.redis.file", f"{_CONF}/palpatine.redis", what),
            ("palpatine.feed.redis.prefix", redis.prefix, ""),
            ("palpatine.feed.redis.stream.length", redis.stream_length, ""),
        ]
    if redis.url and redis.tls_ca:
        what = "A copy of the proxy's redis.tls_ca."
        lines.append(("palpatine.feed.redis.ca.file", f"{_CONF}/palpatine-redis.pem", what))
    notes = {name: note for name, _, note in lines}
    return site_xml({name: value for name, value, _ in lines}, notes)
