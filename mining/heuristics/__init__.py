"""Heuristics, by the name that `prefetch.heuristic` takes, and who trains each."""

from ..adaptive import trainer
from ..trainer import Trainer
from ..trees import Trees
from .adaptive import Adaptive
from .base import Heuristic
from .paper import FetchAll, Progressive, TopN

HEURISTICS: dict[str, tuple[type[Heuristic], type[Trainer]]] = {
    "fetch-all": (FetchAll, Trees),
    "top-n": (TopN, Trees),
    "progressive": (Progressive, Trees),
    "adaptive": (Adaptive, trainer.Adaptive),
}
