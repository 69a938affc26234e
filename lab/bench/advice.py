"""What `advise` forecasts from a proxy that observes, beside what one that serves then gets."""

import contextlib
import json
import random
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from palpatine.config.units import HostPort, format_size

from . import apps, mixed
from .calls import Client
from .hits import wide_rows
from .native import Target, program
from .programs import PROGRAMS, TABLES, USERS
from .rig import Rig, Row, counting

_WORKLOADS, _PROGRAMS = ("zipf", "writes", "sessions"), ("paths", "pool", "derived")
_LEARNING, _MEASURED = 30, 10  # seconds

Drive = Callable[[HostPort, float], object]


def _compare(rig: Rig, case: str, size: int, drive: Drive) -> Row:
    with (
        rig.proxy(f"cache.size={size}", "mode=observe") as observing,
        rig.proxy(f"cache.size={size}") as serving,
    ):
        with ThreadPoolExecutor() as threads:
            watched = threads.submit(drive, observing.address, _LEARNING + _MEASURED)
            drive(serving.address, _LEARNING)
            with counting(serving) as real:
                drive(serving.address, _MEASURED)
        watched.result()
        advise = [sys.executable, "-m", "palpatine.cli", "advise", "--json"]
        found = json.loads(subprocess.check_output([*advise, "--admin", str(observing.admin)]))
    tables = {each["table"]: each for each in found["tables"]}
    forecast = tables.get("(all)", found["tables"][0])["hit_rate_by_size"][format_size(size)]
    return {
        "case": case,
        "reads_seen": found["evidence"]["reads"],
        "confidence": found["evidence"]["confidence"],
        "forecast": forecast,
        "hit_rate": real["hit_rate"],
        "points_off": 100 * (forecast - real["hit_rate"]),
    }


def _load(target: Target, address: HostPort, seconds: float) -> None:
    target._replace(address=address).drive(seconds)


def _program(
    name: str, tables: dict[str, str], seed: int, address: HostPort, seconds: float
) -> None:
    """Users are new to the proxy when it is measured."""
    users, cut = random.Random(seed).sample(USERS, len(USERS)), len(USERS) * 3 // 4
    apps.drive(name, address, tables, users[cut:] if seconds == _MEASURED else users[:cut], seconds)


def run(rig: Rig) -> Iterator[Row]:
    program(rig.folder, "load")  # It is built before two threads want it.
    with rig.table(wide_rows(mixed.ROWS)) as table:
        for name in rig.track(_WORKLOADS, "workloads"):
            case = mixed.CASES[name]
            target = Target(rig.gateway, mixed.scripts_for(rig, table, case, Client(), name))
            yield _compare(rig, f"mixed: {name}", case.cache_size, partial(_load, target))
    with contextlib.ExitStack() as stack:
        tables = {name: stack.enter_context(rig.table(rows())) for name, rows in TABLES.items()}
        for name in rig.track(_PROGRAMS, "programs"):
            drive = partial(_program, name, tables, rig.seed)
            yield _compare(rig, PROGRAMS[name].what, apps.CACHE_SIZE, drive)
