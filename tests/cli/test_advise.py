import json
import random
import time

import pytest
import yaml

from tests.support import connect, outcomes, palpatine, sessions, write_trace


def test_the_forecast_is_within_three_points_of_what_the_workload_gets(gateway, serve, tmp_path):
    keys = [key.encode() for key in sessions(500, paths=60)]
    settings = ["cache.size=32KB", "cache.max_age=1h", "mining.interval=300ms"]

    def run(proxy, metric):
        t, totals = connect(proxy).table("t"), []
        for half in keys[: len(keys) // 2], keys[len(keys) // 2 :]:
            for key in half:
                t.row(key)
                time.sleep(0.002)
            proxy.await_model()
            total = proxy.metrics()
            totals.append(sum(total(metric, outcome=o) for o in ("hit", "prefetch_hit", "joined")))
        return (totals[1] - totals[0]) / len(half)

    observing = serve(gateway, "mode=observe", *settings)
    shadow = run(observing, "observed_reads_total")
    assert outcomes(observing) == {"bypass": len(keys)}
    assert gateway.calls["getRowWithColumns"] == len(keys)
    assert not gateway.calls["getRowsWithColumns"]
    (table,) = json.loads(palpatine("advise", "--admin", observing.admin, "--json"))["tables"]
    serving = serve(gateway, *settings)
    real = run(serving, "reads_total")
    assert 0.7 < real < 0.95
    assert table["hit_rate_by_size"]["32KB"] == pytest.approx(real, abs=0.03)
    assert shadow == pytest.approx(real, abs=0.03)
    said = palpatine("advise", "--admin", serving.admin, status=1)
    assert "not observing" in said
    assert "Raise cache.size" in said


def test_a_trace_gives_a_report_and_yaml_that_loads(tmp_path):
    r = random.Random(1)
    rows = [(1, "2024", key) for key in sessions(600)]
    rows = [each for row in rows for each in (row, (2, "log", r.getrandbits(60)))]
    report = palpatine("advise", write_trace(tmp_path / "t.csv", rows, step=0.0101))
    assert "by assumption" in report
    assert "log, 1,500 rows. The settings keep this table out of the cache" in report
    (config := tmp_path / "c.yaml").write_text(report[report.index("# Merge") :])
    assert yaml.safe_load(palpatine("check-config", config))["tables"]["log"]["cache"] is False
    assert "2024" not in config.read_text()


def advice(path, *flags):
    return json.loads(palpatine("advise", path, "--json", *flags))


def test_it_gives_no_advice_from_two_lines(tmp_path):
    path = write_trace(tmp_path / "t.csv", ["a", "b"])
    assert advice(path)["settings"] == {}
    report = palpatine("advise", path)
    assert "It saw 2 reads" in report
    assert "too little to advise from" in report
    assert "size:" not in report


@pytest.mark.parametrize(
    ("step", "rows", "size", "confidence"),
    [(0.005, 200, "256MB", "medium"), (0.4, 10**5, "256MB", "medium"), (0.4, 200, "128KB", "high")],
    ids=["a minute", "still growing", "settled for an hour"],
)
def test_it_shrinks_the_cache_only_when_it_has_seen_the_whole_working_set(
    tmp_path, step, rows, size, confidence
):
    r = random.Random(1)
    path = write_trace(tmp_path / "t.csv", [r.randrange(rows) for _ in range(12_000)], step)
    found = advice(path, "--set", "cache.max_age=1d", "--set", "prefetch=off")
    assert found["settings"]["cache"]["size"] == size
    assert found["evidence"]["growing"] == (rows > 200)
    assert found["evidence"]["confidence"] == confidence


def test_a_hit_rate_that_is_still_changing_lowers_its_confidence(tmp_path):
    rows = [*range(9000), *[1] * 3000]
    seen = advice(write_trace(tmp_path / "t.csv", rows), "--set", "prefetch=off")["evidence"]
    assert seen["confidence"] == "low"
    assert seen["margin"] > 0.9
