"""How `lab/rolling.py` makes its stream of changes."""

from collections.abc import Callable
from typing import Any

from ..core.engine import Engine
from .stream import ChangeStream


def Outside(engine: Engine, *unused: Callable[..., Any]) -> ChangeStream:
    return ChangeStream(engine)
