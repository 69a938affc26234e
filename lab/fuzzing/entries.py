"""The model's packed entries, which the compiled predictor walks where they lie."""

import contextlib
import random
from zlib import crc32

import msgpack

from palpatine.config.settings import Prefetch
from palpatine.mining.adaptive.grades import ACROSS, GRADES
from palpatine.mining.heuristics.adaptive import Adaptive
from palpatine.mining.heuristics.base import Offers
from palpatine.mining.items import prefix_of
from palpatine.mining.model import Model
from palpatine.mining.sources import Sources
from palpatine.mining.streams import Stream

from .inputs import Inputs

_PREFIX, _ROW, _SETTINGS = prefix_of(b"t", ""), b"r", Prefetch()


def _offered(entry: bytes, across: bool) -> list[tuple[bytes, bytes]]:
    model, offers, key = Model(), Offers(), crc32(_PREFIX + _ROW)
    model.entries[key ^ ACROSS if across else key] = entry
    Adaptive(model, _SETTINGS, {}, Sources()).predict(Stream(1), _PREFIX, _ROW, key, offers)
    return [(each.prefix, each.row) for each in offers.listed]


def check_entry(dice: random.Random, damages: int) -> None:
    """A sound entry says what MessagePack reads in it. A damaged one may only raise IndexError."""
    across, lengths = dice.random() < 0.5, (0, 1, 10, 10, 255, 256, 2**15 - 1)
    predictions = [
        (
            dice.randrange(len(GRADES)),
            dice.randbytes(dice.choice(lengths)),
            dice.choice((None, prefix_of(b"u", "f" * dice.choice(lengths)))),
        )
        for _ in range(dice.randint(1, 12))
    ]
    entry = msgpack.packb(predictions)
    assert _offered(entry, across) == [(other or _PREFIX, row) for _, row, other in predictions]
    for _ in range(damages):
        with contextlib.suppress(IndexError):
            _offered(Inputs(dice).damaged(entry[: dice.choice((12, 40, 600))]), across)
