"""Build the modules that the checks reach, sanitized and in a folder apart, and try inputs."""

import os
import random
import shutil
import subprocess
import sys
import time
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import click

from .run import attempt

_ROOT = Path(__file__).resolve().parents[2]
_SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"
_INSIDE = "PALPATINE_SANITIZED"  # The sanitized process has its folder in this variable.
_FOLDER = Path(os.environ.get(_INSIDE) or _ROOT / "build" / "fuzz")


def _compilable() -> dict[str, Path]:
    """The imported modules that have a .pxd file, but for the miner's, which no check calls."""
    files = {name: getattr(module, "__file__", None) for name, module in sys.modules.items()}
    return {
        name: Path(file)
        for name, file in files.items()
        if name.startswith("palpatine.")
        and not name.startswith("palpatine.mining.adaptive")
        and file
        if (declarations := Path(file).with_name(f"{name.rpartition('.')[2]}.pxd")).exists()
        and not declarations.read_text().startswith("# Inline only")
    }


def _build() -> dict[str, str]:
    """Return the environment in which Python takes Palpatine from the sanitized build."""
    library = _FOLDER / "lib"
    for package in "cache", "config", "lab", "mining", "proxy":
        left_out = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(
            _ROOT / package, library / "palpatine" / package, ignore=left_out, dirs_exist_ok=True
        )
    flags = {
        "PALPATINE_ONLY": " ".join(_compilable()),
        "PALPATINE_REQUIRE_COMPILED": "1",
        "PALPATINE_CFLAGS": f"-O1 -g1 {_SANITIZERS} -DCYTHON_USE_FREELISTS=0",
        "LDFLAGS": _SANITIZERS,
    }
    folders = "--build-lib", library, "--build-temp", _FOLDER / "objects"
    command = [sys.executable, "setup.py", "--quiet", "build_ext", *map(str, folders)]
    if subprocess.run(command, cwd=_ROOT, env=os.environ | flags).returncode:
        raise click.ClickException("the sanitized build failed; it needs GCC, with libasan")
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    return os.environ | {
        _INSIDE: str(_FOLDER),
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at its end.
        "PYTHONMALLOC": "malloc",  # Its own allocator would hide the ends of small objects.
        "PYTHONPATH": str(library),
    }


def _try(first: int, count: int, seconds: float) -> None:
    for name, file in _compilable().items():
        assert file.is_relative_to(_FOLDER), f"{name} is not from the sanitized build"
        assert file.name.endswith(tuple(EXTENSION_SUFFIXES)), f"{name} is not compiled"
    deadline, number = time.monotonic() + seconds, first
    with (_FOLDER / "latest").open("wb", buffering=0) as latest:  # A sanitizer leaves no traceback.
        while number < first + count and time.monotonic() < deadline:
            os.pwrite(latest.fileno(), b"%20d" % number, 0)
            attempt(number)
            number += 1
    click.echo(
        f"{number - first:,} inputs from number {first} passed, in {len(_compilable())} modules."
    )


@click.command()
@click.option("--first", type=int, help="The number of the first input. By default, any.")
@click.option("--count", default=2**62, help="Stop after this many inputs,")
@click.option("--seconds", default=600.0, help="or after this long.")
def main(first: int | None, count: int, seconds: float) -> None:
    first = random.getrandbits(48) if first is None else first
    if os.environ.get(_INSIDE):
        _try(first, count, seconds)
        return
    environment, latest = _build(), _FOLDER / "latest"
    latest.unlink(missing_ok=True)
    options = f"--first={first}", f"--count={count}", f"--seconds={seconds}"
    if subprocess.run([sys.executable, "-m", __package__, *options], env=environment).returncode:
        again = latest.exists() and f'make fuzz ARGS="--first {int(latest.read_text())} --count 1"'
        raise click.ClickException(
            f"an input failed; repeat it with {again}" if again else "it failed"
        )


if __name__ == "__main__":
    main()
