import json
import random
import time

import libcachesim
import pytest

from tests.support import connect, outcomes, palpatine, sessions, settle, write_trace


def simulate(trace, *arguments):
    results = json.loads(palpatine("simulate", trace, "--json", *arguments))["results"]
    return {result["name"]: result for result in results}


@pytest.fixture
def trace(tmp_path):
    return write_trace(tmp_path / "t.csv", sessions(1500, paths=200))


def test_prefetching_passes_belady_and_every_contender_runs(trace):
    results = simulate(trace, "--entries", 100, "--compare", "all")
    assert {"reads", "hit_rate", "precision", "rows_fetched", "model_bytes"} <= {*results["lru"]}
    assert {result["reads"] for result in results.values()} == {3750}
    assert results["palpatine"]["hit_rate"] > results["belady"]["hit_rate"] + 0.3
    assert results["palpatine"]["rows_fetched"] < 1.3 * results["lru"]["rows_fetched"]
    for name in "mithril", "probability-graph", "fetch-all", "top-n", "progressive":
        assert results[name]["hit_rate"] > results["lru"]["hit_rate"] + 0.05, name


def test_the_model_learns_only_at_its_interval_and_late_prefetches_are_joins(trace):
    assert (
        simulate(trace, "--entries", 100, "--set", "mining.interval=1h")["palpatine"]["precision"]
        is None
    )
    late = simulate(trace, "--entries", 100, "--latency", "15ms")["palpatine"]
    assert late["joins"] == pytest.approx(3750 / 5, rel=0.25)


@pytest.mark.parametrize(("keys", "entries"), [(2000, 100), (2000, 1000), (10**6, 1000)])
def test_uniform_keys_cost_no_extra_load(tmp_path, keys, entries):
    r = random.Random(1)
    trace = write_trace(tmp_path / "t.csv", (r.randrange(keys) for _ in range(30_000)))
    results = simulate(trace, "--entries", entries)
    assert results["palpatine"]["rows_fetched"] <= 1.02 * results["lru"]["rows_fetched"]


def test_the_yardsticks_agree_with_libcachesim(tmp_path):
    r = random.Random(1)
    keys = [int(r.paretovariate(0.25)) % 5000 + 1 for _ in range(10_000)]
    nexts, later = [], {}
    for at in reversed(range(len(keys))):
        nexts.append(later.get(keys[at], 2**63 - 1))
        later[keys[at]] = at
    ours = simulate(write_trace(tmp_path / "t.csv", keys), "--entries", 100, "--warmup", 0)
    for name, peer in ("lru", libcachesim.LRU(100)), ("belady", libcachesim.Belady(100)):
        requests = zip(keys, reversed(nexts), strict=True)
        hits = sum(
            peer.get(libcachesim.Request(obj_size=1, obj_id=key, next_access_vtime=later))
            for key, later in requests
        )
        assert ours[name]["hit_rate"] == hits / len(keys)


def test_a_plot_is_drawn_and_mistakes_are_named(trace, tmp_path):
    assert "belady" in palpatine("simulate", trace, "--size", "64KB", "--plot", tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes()[1:4] == b"PNG"
    assert "cannot read the file" in palpatine("simulate", tmp_path / "none.csv", status=1)
    assert "is not a size" in palpatine("simulate", trace, "--size", "big", status=1)


def test_the_live_proxy_and_the_simulator_agree_on_its_own_trace(gateway, serve, tmp_path):
    settings = ["cache.size=40KB", "cache.prefetch_share=25%", "mining.interval=300ms"]
    proxy = serve(gateway, *settings, f"trace.directory={tmp_path / 'traces'}")
    t, keys = connect(proxy).table("t"), sessions(600, paths=60)
    for number, key in enumerate(keys):
        if number == len(keys) // 2:
            proxy.await_model()
            before = outcomes(proxy)
        t.row(key.encode())
        time.sleep(0.001)
    misses = outcomes(proxy)["miss"] - before["miss"]
    proxy.stop()
    simulated = simulate(tmp_path / "traces", *(f"--set={each}" for each in settings))["palpatine"]
    assert simulated["hit_rate"] > 0.7
    assert simulated["hit_rate"] == pytest.approx(1 - misses / simulated["reads"], abs=0.03)


def test_a_mined_model_prefetches_from_the_first_request(gateway, serve, tmp_path):
    trace, model = write_trace(tmp_path / "t.csv", keys := sessions(300)), tmp_path / "m"
    palpatine("mine", trace, "-o", model)
    assert "--force" in palpatine("mine", trace, "-o", model, status=1)
    proxy = serve(gateway, f"mining.model_file={model}")
    t = connect(proxy).table("t")
    for key in keys[:5]:
        t.row(key.encode())
        settle(proxy)
    assert outcomes(proxy) == {"miss": 1, "prefetch_hit": 4}
