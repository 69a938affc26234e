"""What clients saw, and whether a correct store could have shown it."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from .. import LabError

NEVER = 2**62  # the end of an operation whose outcome is unknown
UNKNOWN = -1


class Operation(NamedTuple):
    row: str
    kind: str  # r, w or i: see checker/main.go
    start: int
    end: int
    value: int


def violations(history: Sequence[Operation], staleness: Callable[[str], float]) -> list[str]:
    """Return the rows that Porcupine cannot show to be linearizable.

    A read may be `staleness(row)` seconds old: it is checked as if it had begun that much earlier.
    Every row must end with a read straight from HBase, which shows a lost or doubled write.
    """
    if not shutil.which("go"):
        raise LabError("checking a history needs Go")
    seen = {(op.row, op.value) for op in history if op.kind == "r"}
    lines = []
    for row, kind, start, end, value in history:
        if kind == "w" and end == NEVER and (row, value) not in seen:
            continue  # It can come after everything else, and only slows the search.
        start -= int(staleness(row) * 1e9) if kind == "r" else 0
        lines.append(f"{row} {kind} {start} {end} {value}\n")
    done = subprocess.run(
        ["go", "run", "."],
        cwd=Path(__file__).with_name("checker"),
        input="".join(lines),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise LabError(f"the checker failed:\n{done.stderr}")
    return sorted(done.stdout.splitlines())
