from zlib import crc32

from palpatine.config import loader
from palpatine.mining import trees
from palpatine.mining.heuristics import HEURISTICS
from palpatine.mining.heuristics.base import Offers
from palpatine.mining.items import prefix_of
from palpatine.mining.model import Model
from palpatine.mining.sources import Sources
from palpatine.mining.streams import Stream

WHOLE = prefix_of(b"t", "")


def predictor(name, entries, *overrides):
    """Return a function that takes one connection's reads, and lists the predictions of each."""
    settings, model, stream = loader.load(None, overrides), Model(), Stream(1)
    model.entries = entries
    listed = trees.build(trees.listed_patterns(settings.mining.sequences))
    heuristic = HEURISTICS[name][0](model, settings.prefetch, listed, Sources())

    def predict(row, prefix=WHOLE, cells=None):
        offers = Offers()
        heuristic.predict(stream, prefix, row, crc32(prefix + row), offers)
        if heuristic.reads_cells(prefix, row, offers):
            heuristic.follow(prefix, row, cells or {}, offers)
        return offers.listed

    return predict
