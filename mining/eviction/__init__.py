"""Mined eviction policies, by the name that `cache.policy` takes, and who trains each."""

from ..trainer import Trainer
from . import association, decision_tree, evolution
from .base import Adviser

ADVISERS: dict[str, tuple[type[Adviser], type[Trainer]]] = {
    "association": (association.Association, association.Rules),
    "decision-tree": (decision_tree.DecisionTree, decision_tree.Grower),
    "evolution": (evolution.Evolution, evolution.History),
}
