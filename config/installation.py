"""What is installed: the release, its files, whether it is compiled, and how to add an extra."""

import shlex
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

DISTRIBUTION = "palpatine-proxy"
UNCOMPILED = "Palpatine is not compiled, so each call takes several times the CPU"
TO_COMPILE = (
    "install a C compiler and Python's headers (on Debian, gcc and python3-dev), and then run"
    " `pip install --force-reinstall --no-cache-dir` on it, or `make clean compile` in a checkout"
)
VERSION = metadata.version(DISTRIBUTION)
# A checkout and an installed wheel keep these at the same places.
_ROOT = Path(__file__).resolve().parents[1]
DEPLOY, JAR = _ROOT / "deploy", _ROOT / "coprocessor/target/palpatine-coprocessor.jar"


def is_compiled() -> bool:
    """Either every module that can be is compiled, or none is."""
    spec = find_spec("palpatine.proxy.front.client")
    return not (spec and str(spec.origin).endswith(".py"))


def pip_line(extra: str) -> str:
    """The command that adds an extra. It names the libraries, since Palpatine is on no index."""
    needs = (each.partition(";") for each in metadata.requires(DISTRIBUTION) or ())
    wanted = [name.strip() for name, _, marker in needs if f'extra == "{extra}"' in marker]
    return shlex.join([sys.executable, "-m", "pip", "install", *wanted])
