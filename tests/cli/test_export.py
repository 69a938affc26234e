import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from xml.etree import ElementTree

import pytest
import trustme
import yaml
from click.testing import CliRunner

from palpatine.cli import export
from palpatine.config.installation import VERSION, pip_line
from tests.support import palpatine


@pytest.fixture
def run(tmp_path, monkeypatch):
    (jar := tmp_path / "palpatine-coprocessor.jar").write_bytes(b"PK")
    monkeypatch.setattr(export, "JAR", jar)
    return lambda *flags: CliRunner().invoke(export.command, [str(tmp_path / "out"), *flags])


def properties(folder):
    site = ElementTree.parse(folder / "out" / "hbase-site.xml")
    return {each[0].text: each[1].text for each in site.getroot()}


def test_the_files_are_for_this_proxy_and_hold_no_secret(run, tmp_path):
    settings = "feed.address=0.0.0.0:7000", "feed.secret=hush", "admin=0.0.0.0:7001"
    settings += "redis=redis://:hush@r/2", "redis.prefix=a&b"
    done = run("--host", "cache-1", *(f"--set={each}" for each in settings))
    assert done.exit_code == 0, done.output
    assert properties(tmp_path)["palpatine.feed.proxies"] == "cache-1:7000"
    assert properties(tmp_path)["palpatine.feed.redis.prefix"] == "a&b"
    files = {p.name: p.read_text() for p in (tmp_path / "out").rglob("*") if p.is_file()}
    assert {"alerts.yml", "palpatine.json", "palpatine-coprocessor.jar"} <= set(files)
    assert "hush" not in done.output + "".join(files.values())
    scrape = (tmp_path / "out" / "prometheus" / "prometheus.yml").read_text()
    (job,) = yaml.safe_load(scrape)["scrape_configs"]
    assert job == {"job_name": "palpatine", "static_configs": [{"targets": ["cache-1:7001"]}]}
    assert f"ExecStart={sys.prefix}/bin/palpatine serve" in files["palpatine.service"]


def test_an_edited_file_is_kept_unless_forced(run, tmp_path):
    assert "has no feed yet" in run().output
    assert run().exit_code == 0
    (alerts := tmp_path / "out" / "prometheus" / "alerts.yml").write_text("mine")
    assert "alerts.yml exists and differs" in run().output
    assert alerts.read_text() == "mine"
    assert run("--force").exit_code == 0
    assert "PalpatineFeedLost" in alerts.read_text()


def test_with_no_jar_it_writes_the_rest_and_says_what_is_missing(run, tmp_path):
    export.JAR.unlink()
    done = run()
    assert done.exit_code == 1
    assert "maven and default-jdk-headless" in done.output
    assert properties(tmp_path)


def test_a_missing_extra_gives_a_pip_line_that_works():
    script = "import sys; sys.modules['happybase'] = None; from palpatine.cli import __main__"
    done = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, text=True)
    assert pip_line("lab") in done.stderr
    command = [*shlex.split(pip_line("lab")), "--no-index", "--dry-run"]
    assert "satisfied: duckdb" in subprocess.check_output(command, text=True)


def test_the_version_is_in_a_flag_and_a_metric(gateway, serve):
    assert palpatine("--version") == f"palpatine, version {VERSION}\n"
    assert serve(gateway).metric("build_info", version=VERSION) == 1


@pytest.mark.needs("systemd-analyze")
def test_the_unit_gets_its_keys_as_credentials_and_its_folders_made(run, tmp_path):
    (private := tmp_path / "100% private").mkdir()
    issued = trustme.CA().issue_cert("localhost")
    issued.private_key_pem.write_to_path(private / "key")
    issued.cert_chain_pems[0].write_to_path(private / "cert")
    for name, content in ("keytab", "\5\2"), ("secret", "hush"), ("redis", "redis://127.0.0.1:1"):
        (private / name).write_text(content)
    settings = {
        "listen": {"tls_cert": f"{private}/cert", "tls_key": f"{private}/key"},
        "feed": {"secret": f"file:{private}/secret"},
        "redis": f"file:{private}/redis",
        "trace": "/var/log/my traces",
        "mining": {"model_file": "/srv/models/a.model"},
    }
    if find_spec("gssapi"):
        settings["kerberos"] = f"{private}/keytab"
    (config := tmp_path / "palpatine.yaml").write_text(yaml.dump(settings))
    assert "cannot write in /srv/models" in run("--config", str(config)).output
    unit = (path := tmp_path / "out" / "palpatine.service").read_text()
    assert '\nLogsDirectory="my traces"\n' in unit
    verified = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert (verified.returncode, "palpatine.service" in verified.stderr) == (0, False)

    # Do as systemd does, and then put the originals out of reach.
    (credentials := tmp_path / "credentials").mkdir()
    for name, source in re.findall(r"^LoadCredential=(.*?):(.*)", unit, re.M):
        shutil.copy(source.replace("%%", "%"), credentials / name)
    shutil.rmtree(private)
    unit = unit.replace("\\\n", "").replace("${CREDENTIALS_DIRECTORY}", str(credentials))
    check, serve = (line.split() for line in re.findall(r"^ExecStart\w*=(.*)", unit, re.M))
    assert check[3:] == serve[4:]
    assert f"{credentials}/listen.tls_key" in palpatine("check-config", config, *check[3:])
