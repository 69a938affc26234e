"""Compiles each module that has a .pxd file beside it, and packs the jar and `deploy/`.

The modules call one another directly, so either all are compiled or none is. With no C compiler
the package installs uncompiled, unless PALPATINE_REQUIRE_COMPILED is set. With no Maven it installs
without the jar, unless PALPATINE_REQUIRE_JAR is set. The rest is in pyproject.toml.
"""

import os
import subprocess
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import BaseError, CCompilerError

PACKAGES = "cache", "cli", "config", "lab", "mining", "proxy"
# Cython, mypy and import-linter cannot follow package-dir, so they get a folder of links.
LINKS = Path("build/src")
JAR = Path("coprocessor/target/palpatine-coprocessor.jar")
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # The annotations are for mypy, and the .pxd files for Cython.
    "infer_types": True,
    "nonecheck": True,
    "auto_pickle": False,
    "binding": False,
}


class AllOrNothing(build_ext):
    def run(self) -> None:
        self.parallel = os.cpu_count()
        try:
            super().run()
        except (BaseError, CCompilerError, OSError) as error:
            if os.environ.get("PALPATINE_REQUIRE_COMPILED"):
                raise
            self.warn(f"Palpatine is installed uncompiled, and will be slow: {error}")
            for self.inplace in True, False:
                for extension in self.extensions:
                    Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions.clear()


class WithDeployFiles(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        target = Path(self.build_lib, "palpatine")
        self.copy_tree("deploy", str(target / "deploy"))
        try:
            if not (Path("PKG-INFO").exists() and JAR.exists()):  # An sdist brings its own.
                maven = "mvn", "-B", "-q", "-f", "coprocessor/pom.xml", "-Dmaven.test.skip"
                subprocess.run([*maven, "package"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            if os.environ.get("PALPATINE_REQUIRE_JAR"):
                raise
            self.warn(f"Palpatine is installed without the coprocessor's jar: {error}")
            return
        self.mkpath(str(target / JAR.parent))
        self.copy_file(str(JAR), str(target / JAR))


def extensions() -> list[Extension]:
    (root := LINKS / "palpatine").mkdir(parents=True, exist_ok=True)
    for package in PACKAGES:
        if not (root / package).is_symlink():
            (root / package).symlink_to(Path("../../..") / package)
    modules = [
        Extension(
            ".".join(("palpatine", *declarations.with_suffix("").parts)),
            [str(root / declarations.with_suffix(".py"))],
            extra_compile_args=os.environ.get("PALPATINE_CFLAGS", "-O2 -g0 -fno-plt").split(),
        )
        for package in PACKAGES
        for declarations in sorted(Path(package).rglob("*.pxd"))
        if not declarations.read_text().startswith("# Inline only")
    ]
    only = os.environ.get("PALPATINE_ONLY", "").split()  # `make fuzz` builds some, elsewhere.
    return cythonize(
        [module for module in modules if module.name in only or not only],
        build_dir="build/c",
        include_path=[str(LINKS)],
        compiler_directives=DIRECTIVES,
        nthreads=os.cpu_count(),
        quiet=True,
    )


if __name__ == "__main__":
    commands = {"build_ext": AllOrNothing, "build_py": WithDeployFiles}
    setup(ext_modules=extensions(), cmdclass=commands)
