"""Telling the operator when the request path runs as plain Python."""

from importlib.util import find_spec
from pathlib import Path

from palpatine import proxy

PROBLEM = "Palpatine is not compiled, so each call takes several times the CPU"
CURE = (
    "install a C compiler and Python's headers (on Debian, gcc and python3-dev), and then run"
    " `pip install --force-reinstall --no-cache-dir` on it, or `make clean compile` in a checkout"
)


def is_compiled() -> bool:
    root = Path(proxy.__file__).parent
    paths = (each.relative_to(root).with_suffix("") for each in root.rglob("*.pxd"))
    specs = (find_spec(".".join((proxy.__name__, *path.parts))) for path in paths)
    return not any(spec and str(spec.origin).endswith(".py") for spec in specs)
