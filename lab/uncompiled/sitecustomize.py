"""With this folder on PYTHONPATH, Python runs Palpatine's source even where it is compiled."""

import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = tuple(str(_ROOT / package) for package in ("cache", "mining", "proxy"))


def _source_only(folder: str) -> FileFinder:
    if not str(Path(folder).resolve()).startswith(_PACKAGES):
        raise ImportError
    return FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))


sys.path_hooks.insert(0, _source_only)
