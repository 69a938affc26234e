from palpatine.lab import report
from palpatine.lab.bench import derived
from palpatine.lab.bench.rig import Rig


def test_rows_that_were_never_read_are_prefetched(cluster, tmp_path):
    with Rig(cluster.thrift1.address, tmp_path, report.progress_bars()) as rig:
        (result,) = derived.run(rig)
    assert result["follow_ups_hit"] + result["follow_ups_joined"] >= 0.9
    assert result["fetched_to_lru"] <= 1.1
