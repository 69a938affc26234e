"""Whether any program is worse off through the proxy than going direct."""

from collections.abc import Callable, Iterator
from functools import partial

from thriftpy2.thrift import TException

from .. import LabError
from . import adverse, contention, lockstep
from .rig import Rig, Row


def _program(name: str, rig: Rig) -> Iterator[Row]:
    return lockstep.compare(rig.gateway, rig.folder, adverse.program(name, rig.seed))


CASES: dict[str, Callable[[Rig], Iterator[Row]]] = {
    **{name: partial(_program, name) for name in adverse.PROGRAMS},
    "stalled-table": contention.stalled_table,
    "all-misses": contention.all_misses,
    "wide-batch": contention.wide_batch,
    "all-misses-doas": contention.all_misses_by_do_as,
}


def run(rig: Rig) -> Iterator[Row]:
    """A case that cannot be run is reported once the others have been."""
    failures = []
    for name in rig.track(rig.parts or [*CASES], "harm"):
        try:
            rows = list(CASES[name](rig))
        except (LabError, TException, OSError) as error:
            failures.append(f"{name}: {error}")
        else:
            yield from ({"case": name} | row for row in rows)
    if failures:
        raise LabError("\n".join(failures))
