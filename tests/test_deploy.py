import json
import re
import subprocess
import sys
import urllib.parse
from functools import partial
from pathlib import Path

import pytest
import yaml

from palpatine.lab.processes import Process, fetch, free_address, wait_for
from tests.support import ROOT, connect, palpatine

DEPLOY = ROOT / "deploy"
ALERTS = DEPLOY / "prometheus" / "alerts.yml"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def proxy(gateway, serve):
    proxy = serve(gateway, f"feed.address={free_address()}", "feed.secret=s")
    connect(proxy).table("t").row(b"r1")
    return proxy


@pytest.mark.needs("promtool")
def test_promtool_accepts_the_metrics_and_the_config(proxy):
    run("promtool", "check", "metrics", input=proxy.get("/metrics"))
    run("promtool", "check", "config", DEPLOY / "prometheus" / "prometheus.yml")


@pytest.mark.needs("promtool")
def test_each_alert_fires_only_for_the_proxy_in_trouble(tmp_path):
    series = {
        "palpatine_feed_up{%s}": ("1x40", "0x40"),
        "palpatine_upstream_up{%s}": ("1x40", "0x40"),
        'palpatine_audits_total{result="mismatch",%s}': ("3x40", "0+1x40"),
        "palpatine_prefetches_issued_total{%s}": ("0+1000x40", "0+1000x40"),
        "palpatine_prefetches_wasted_total{%s}": ("0+300x40", "0+900x40"),
    }
    inputs = [
        {"series": name % f'instance="{instance}"', "values": values}
        for name, both in series.items()
        for instance, values in zip(("well", "ill"), both, strict=True)
    ]
    check = {
        "expr": 'count by (instance) (ALERTS{alertstate="firing"})',
        "eval_time": "35m",
        "exp_samples": [{"labels": '{instance="ill"}', "value": 4}],
    }
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}
    (path := tmp_path / "t.yml").write_text(
        yaml.dump({"rule_files": [str(ALERTS)], "tests": [test]})
    )
    run("promtool", "test", "rules", path)


@pytest.mark.needs("prometheus")
def test_prometheus_has_data_for_every_panel_and_alert(proxy, tmp_path):
    job = {"job_name": "p", "scrape_interval": "500ms"}
    job["static_configs"] = [{"targets": [str(proxy.admin)]}]
    (config := tmp_path / "p.yml").write_text(yaml.dump({"scrape_configs": [job]}))
    address = free_address()
    command = ["prometheus", f"--config.file={config}", f"--web.listen-address={address}"]

    def query(expression):
        url = f"http://{address}/api/v1/query?query={urllib.parse.quote(expression)}"
        return json.loads(fetch(url))["data"]["result"]

    def filled(expression):
        return expression.replace("$instance", ".+").replace("$__rate_interval", "1m")

    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / "palpatine.json").read_text())
    expressions = [t["expr"] for panel in dashboard["panels"] for t in panel["targets"]]
    expressions += [
        rule["expr"] for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
    ]
    with Process([*command, f"--storage.tsdb.path={tmp_path}"], address, tmp_path / "p.log"):
        (reads,) = wait_for(lambda: query("sum(palpatine_reads_total)"), "a scrape", 60)
        assert reads["value"][1] == "1"
        for expression in expressions:
            query(filled(expression))
            for name in re.findall(r"palpatine_\w+", expression):
                assert query(name), name

        def has_data(panel):
            connect(proxy).table("t").row(b"r1")
            results = [each for t in panel["targets"] for each in query(filled(t["expr"]))]
            return any(each["value"][1] != "NaN" for each in results)

        for panel in dashboard["panels"]:
            wait_for(partial(has_data, panel), f"data for {panel['title']}", 30)


def test_the_docker_files_are_well_formed_and_name_files_that_exist(monkeypatch):
    tools, compose = Path(sys.executable).parent, ROOT / "docker-compose.yml"
    run(tools / "hadolint", "--no-color", ROOT / "Dockerfile", DEPLOY / "hbase" / "Dockerfile")
    run(tools / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", compose)
    mounted = re.findall(r'"\./([\w/]+):', compose.read_text())
    assert len(mounted) == 4
    assert all((ROOT / path).is_dir() for path in mounted)
    monkeypatch.setenv("FEED_SECRET", "s")
    monkeypatch.setenv("ADMIN_TOKEN", "t")
    services = yaml.safe_load(compose.read_text())["services"]
    for flags in services["palpatine"]["command"][2:], services["fleet"]["command"][1:]:
        assert "hbase:9090" in palpatine(
            "check-config", DEPLOY / "proxy" / "palpatine.yaml", *flags
        )
