"""Trying inputs. Each has a number, from which it can be made again."""

import random

from palpatine.proxy.wire.codec import UNLIMITED

from .checks import TIGHT, check_stream
from .inputs import Inputs

_DAMAGES = 6


def attempt(number: int) -> None:
    """Try one well-formed stream, and then that stream damaged in several ways."""
    inputs = Inputs(dice := random.Random(number))
    stream, count = inputs.stream()
    assert check_stream(stream, UNLIMITED) == count, "a well-formed message is refused"
    for _ in range(_DAMAGES):
        check_stream(inputs.damaged(stream), dice.choice((TIGHT, UNLIMITED)))
