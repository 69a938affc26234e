"""The steps of docs/security.md, with the page's own settings, on gateways that spoke SASL."""

import contextlib
import re
import shlex
import textwrap
from functools import partial
from xml.etree import ElementTree

import pytest
import yaml

from palpatine.lab.kerberos.realm import REALM
from palpatine.lab.processes import Proxy, free_address, wait_for
from tests.hbase.secured.support import PATIENT, WHOLE, keystore, until_hit
from tests.support import ROOT, palpatine

# The page's principals, on names that no other test's keytab depends on.
USER, GATEWAY = "guided", "127.0.0.1"


def examples(folder):
    """The page's examples up to its second section, by language, for this machine."""
    page = (ROOT / "docs" / "security.md").read_text().partition("## As whom")[0]
    ours = {
        "palpatine/proxy": f"{USER}/proxy",
        "proxyuser.palpatine": f"proxyuser.{USER}",
        "'palpatine'": f"'{USER}'",
        "'users'": "'private'",
        "/etc/palpatine": str(folder),
        "/etc/hbase/conf": str(folder),
        "gateway-ca.pem": "ca.pem",
        "KEYSTORE-PASSWORD": "secret",
        "proxy.example.com": "localhost",
        "gateway.example.com": GATEWAY,
        "EXAMPLE.COM": REALM,
    }
    for theirs, own in ours.items():
        page = page.replace(theirs, own)
    found = {}
    for language, text in re.findall(r"```(\w*)\n(.*?)```", page, re.S):
        found.setdefault(language, []).append(textwrap.dedent(text))
    return found


def properties(xml):
    return {each[0].text: each[1].text for each in ElementTree.fromstring(f"<a>{xml}</a>")}


def test_the_page_leads_from_a_sasl_gateway_to_a_hit(secured, realm, tmp_path, monkeypatch):
    page = examples(tmp_path)
    for command in re.findall(r"kadmin -q '(.*)'", "".join(page["sh"])):
        realm.admin(*shlex.split(command))
    site, core, tls = map(properties, page["xml"])
    before = {k: v for k, v in secured.hadoop_properties.items() if "proxyuser.palpatine" not in k}
    groups = {"hadoop.user.group.static.mapping.overrides": "alice=staff;bob=guests"}
    monkeypatch.setattr(secured, "hadoop_properties", before | groups | core)
    keystore(tmp_path)
    sasl = {"hbase.thrift.security.qop": "privacy"}
    plain, encrypted = map(yaml.safe_load, page["yaml"])
    with contextlib.ExitStack() as stack:
        set_ups = []
        for more, settings in ({}, plain), (tls, plain | encrypted):
            gateway = secured.start_gateway(1, properties=sasl | site | more)
            stack.callback(gateway.kill)
            text = yaml.dump(settings | {"listen": str(free_address())})
            config = tmp_path / f"{gateway.address.port}.yaml"
            config.write_text(text.replace(":9090", f":{gateway.address.port}"))
            set_ups.append((gateway, config))

        options = "--wait", 0, "--set", PATIENT
        gateway, config = set_ups[0]
        gateway.wait(120)
        doctor = partial(palpatine, "doctor", "--config", config, *options, status=1)
        ungranted = "problem These tables will not be cached: .*private.*\n.*Grant"
        # A gateway's first call to HBase may take longer than doctor waits.
        wait_for(lambda: re.search(ungranted, doctor()), "doctor to miss the grant", 120)
        secured.order("grant", *re.findall(r"'(\w+)'", page[""][0]))

        for gateway, config in set_ups:
            gateway.wait(120)
            with Proxy(tmp_path, gateway.address, PATIENT, config=config) as proxy:
                wait_for(lambda proxy=proxy: proxy.get("/readyz"), "readiness", 60)
                alice = realm.alice.connect(proxy.address, USER).table("private")
                assert alice.row(b"r1") == WHOLE
                until_hit(proxy, alice.row)
                with pytest.raises(Exception, match="does not let the proxy act for bob"):
                    realm.bob.connect(proxy.address, USER).table("shared").row(b"r1")
            said = palpatine("doctor", "--config", config, *options)
            assert re.search("note +These tables will not be cached: .*shared", said)
