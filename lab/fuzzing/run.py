"""Trying inputs. Each has a number, from which it can be made again."""

import random

from palpatine.proxy.wire.codec import UNLIMITED

from .checks import TIGHT, check_stream
from .entries import check_entry
from .inputs import Inputs

_DAMAGES = 6


def attempt(number: int) -> None:
    """Try one stream and one entry of a model: well formed, and then damaged in several ways."""
    inputs = Inputs(dice := random.Random(number))
    stream, count = inputs.stream()
    assert check_stream(stream, UNLIMITED) == count, "a well-formed message is refused"
    for _ in range(_DAMAGES):
        check_stream(inputs.damaged(stream), dice.choice((TIGHT, UNLIMITED)))
    check_entry(dice, _DAMAGES)
