"""`make dist`: an sdist, and from it a manylinux wheel for each Python that is named.

Any warning from a build tool fails it.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .hbase import coprocessor

_WARNING = re.compile(r"^.*warning(?!s?\.(py|pyc|so)\b).*$", re.I | re.M)
_REQUIRED = {"PALPATINE_REQUIRE_COMPILED": "1", "PALPATINE_REQUIRE_JAR": "1"}
# These would draw warnings that are about the machine, and not the build.
_QUIET = {"PIP_ROOT_USER_ACTION": "ignore", "PYTHONDONTWRITEBYTECODE": ""}


def _run(python: str, module: str, *arguments: object) -> None:
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for patchelf
    done = subprocess.run(
        [python, "-m", module, *map(str, arguments)],
        env=os.environ | _REQUIRED | _QUIET | {"PATH": tools},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{done.stdout[-4000:]}\n{module} failed")
    if warned := [found[0] for found in _WARNING.finditer(done.stdout)]:
        sys.exit("\n".join([*warned[:20], f"{module} gave warnings"]))


def main(dist: Path, pythons: list[str]) -> None:
    if missing := [python for python in pythons if not shutil.which(python)]:
        sys.exit(f"there is no {missing[0]}; name the interpreters in PYTHONS")
    coprocessor.build()
    for old in dist.glob("palpatine_proxy-*"):
        old.unlink()
    _run(sys.executable, "build", "--sdist", "--outdir", dist)
    (sdist,) = dist.glob("palpatine_proxy-*")
    for python in pythons:
        print(f"Compiling for {python} ...", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            flags = "--verbose", "--no-deps", "--no-cache-dir", "--disable-pip-version-check"
            _run(python, "pip", "wheel", *flags, "--wheel-dir", folder, sdist)
            (wheel,) = Path(folder).iterdir()
            _run(sys.executable, "auditwheel", "repair", "--wheel-dir", dist, wheel)
    print(*sorted(dist.iterdir()), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or [sys.executable])
