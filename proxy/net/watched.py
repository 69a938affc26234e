"""A value that is read from files, and again when they change."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from palpatine.config.document import ConfigError

from .clock import clock

T = TypeVar("T")
log = logging.getLogger(__name__)

_PERIOD = 1.0  # between looks


def stamp(path: Path) -> object:
    """It differs once the file has been edited or replaced."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Watched(Generic[T]):
    def __init__(self, read: Callable[[], T], *paths: Path | None) -> None:
        """`read` raises ConfigError. After the first time, that leaves the old value in use."""
        self._read, self._paths = read, [path for path in paths if path]
        self._stamps, self._looked = list(map(stamp, self._paths)), clock()
        self._value = read()

    def current(self) -> T:
        if clock() - self._looked >= _PERIOD:
            stamps, self._looked = list(map(stamp, self._paths)), clock()
            if stamps != self._stamps:
                self._stamps = stamps
                try:
                    self._value = self._read()
                    log.info("reloaded %s", ", ".join(map(str, self._paths)))
                except ConfigError as error:
                    log.error("keeping what was loaded before: %s", error)
        return self._value
