"""Heuristics, by the name that `prefetch.heuristic` takes."""

from .base import Heuristic
from .paper import FetchAll, Progressive, TopN

HEURISTICS: dict[str, type[Heuristic]] = {
    "fetch-all": FetchAll,
    "top-n": TopN,
    "progressive": Progressive,
}
# These read the mined trees, which are not built unless one of them is in use.
NEED_TREES = frozenset({"fetch-all", "top-n", "progressive"})
