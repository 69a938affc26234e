"""Eviction policies, one a file, by the name that `cache.policy` takes."""

from collections.abc import Callable

from .base import Policy
from .lru import Lru
from .s3fifo import S3Fifo
from .weighted import Weighted

POLICIES: dict[str, Callable[[], Policy]] = {
    "lru": Lru,
    "s3-fifo": S3Fifo,
    # These are steered by the advisers of the same names, in mining/eviction.
    "association": Lru,
    "decision-tree": Weighted,
    "evolution": Weighted,
}
