"""What is learned from one shape of read. Its table keeps it, so it outlives the shape's routes."""

from functools import cached_property

from .account import SizeEstimate
from .cells import Sampler
from .habits import Habits


class ShapeStatistics:
    def __init__(self) -> None:
        self.sampler, self.size = Sampler(), SizeEstimate()

    @cached_property
    def habits(self) -> Habits:
        return Habits()
