from palpatine.lab.hbase import coprocessor
from palpatine.lab.processes import free_address
from tests.support import palpatine


def test_it_describes_real_gateways_and_hears_the_coprocessor(cluster, create):
    table = create(f={"time_to_live": 7200}).decode()
    feed = [f"--set={setting}" for setting in coprocessor.settings(cluster)]
    feed += ["--admin", free_address()]
    said = palpatine("doctor", "--upstream", cluster.thrift2.address, "--wait", 0, *feed)
    assert "serves Thrift2: unframed transport, binary protocol" in said
    assert f"{table} f 2h" in said
    assert "The feed is healthy" in said


def test_it_knows_zookeeper_and_an_http_gateway(cluster):
    assert "Wrong port" in palpatine("doctor", "--upstream", cluster.master.address, status=1)
    with cluster.start_gateway(1, properties={"hbase.regionserver.thrift.http": "true"}) as http:
        assert "It is in HTTP mode" in palpatine("doctor", "--upstream", http.address)
