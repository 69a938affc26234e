"""Telling the operator when the request path runs as plain Python."""

from importlib.util import find_spec

PROBLEM = "Palpatine is not compiled, so each call takes several times the CPU"
CURE = (
    "install a C compiler and Python's headers (on Debian, gcc and python3-dev), and then run"
    " `pip install --force-reinstall --no-cache-dir` on it, or `make clean compile` in a checkout"
)


def is_compiled() -> bool:
    """Either every module that can be is compiled, or none is."""
    spec = find_spec("palpatine.proxy.front.client")
    return not (spec and str(spec.origin).endswith(".py"))
