"""A few of the fuzzer's inputs, with no sanitizer. `make fuzz` tries many with them."""

import pytest

from palpatine.lab.fuzzing import checks
from palpatine.lab.fuzzing.run import attempt


def test_the_first_inputs_pass():
    for number in range(200):
        attempt(number)


def test_another_end_is_noticed(monkeypatch):
    judge = checks.end_of
    monkeypatch.setattr(checks, "end_of", lambda *message: judge(*message) - 1)
    with pytest.raises(AssertionError, match="another end"):
        attempt(0)
