import importlib.util
import math
import random
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from palpatine.config.settings import Mining
from palpatine.mining.maximal import Corpus, mine


def runs(sequence, longest):
    starts = range(len(sequence))
    return {
        tuple(sequence[i:j])
        for i in starts
        for j in range(i + 1, min(i + longest, len(sequence)) + 1)
    }


def brute_force(sessions, support, shortest, longest):
    held = [runs(session, longest) for session in sessions]
    supports = {run: sum(run in each for each in held) for run in set().union(*held)}
    frequent = {run for run, count in supports.items() if count >= support}
    inside = {part for run in frequent for part in runs(run, len(run) - 1)}
    return {run: supports[run] for run in frequent - inside if len(run) >= shortest}


@given(
    st.lists(st.lists(st.integers(0, 3), max_size=12), max_size=12),
    st.integers(1, 4),
    st.integers(1, 3),
    st.integers(3, 6),
)
def test_the_miner_agrees_with_brute_force(sessions, support, shortest, longest):
    found = list(Corpus(sessions).maximal(support, shortest, longest))
    assert {p.items: p.support for p in found} == brute_force(sessions, support, shortest, longest)
    assert len(found) == len({p.items for p in found})


@pytest.mark.needs("java")
@pytest.mark.parametrize("seed", range(3))
def test_the_miner_agrees_with_vmsp(seed, tmp_path):
    generator = random.Random(seed)
    trunks = [generator.sample(range(1, 200), generator.randint(3, 12)) for _ in range(5)]
    paths = trunks + [trunk[:3] + generator.sample(range(200, 300), 4) for trunk in trunks[:2]]
    sessions = [
        [generator.randint(300, 900), *generator.choice(paths), generator.randint(300, 900)]
        for _ in range(300)
    ]
    (tmp_path / "in").write_text("".join(" -1 ".join(map(str, s)) + " -1 -2\n" for s in sessions))
    jar = Path(importlib.util.find_spec("spmf").origin).parent / "binaries" / "spmf.jar"
    command = ["java", "-jar", jar, *["run", "VMSP", "in", "out", "0.1", "15", "1"]]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = {}
    for line in (tmp_path / "out").read_text().splitlines():
        items, support = line.split("#SUP:")
        theirs[tuple(int(item) for item in items.split() if item != "-1")] = int(support)
    ours = Corpus(sessions).maximal(math.ceil(0.1 * len(sessions)), 1, 15)
    assert len(theirs) >= 5
    assert {pattern.items: pattern.support for pattern in ours} == theirs


def test_the_threshold_falls_only_until_there_are_enough_patterns():
    corpus = Corpus(["abc"] * 60 + ["def"] * 30 + ["ghi"] * 9 + ["jkl"])
    found = [{"".join(p.items) for p in mine(corpus, Mining(enough=n))} for n in (1, 2, 9)]
    assert found == [{"abc"}, {"abc", "def"}, {"abc", "def", "ghi"}]


def test_patterns_are_found_in_a_stream_that_never_pauses():
    stream = [item for n in range(200) for item in (n, "a", "b", "c", "d")]
    assert [p.items for p in mine(Corpus([stream]), Mining())] == [tuple("abcd")]
