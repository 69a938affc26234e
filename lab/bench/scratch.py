"""Scratch tables, which may be on a user's own cluster and so must not be left there."""

import contextlib
import secrets
import signal
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from .. import LabError

Cells = dict[bytes, bytes]
PREFIX = "palpatine_scratch_"
_STEP, _STEP_BYTES = 1000, 8 * 2**20  # written or read between chances to interrupt


def connect(address: HostPort, **options: Any) -> Any:
    try:
        return contextlib.closing(happybase.Connection(*address, timeout=300_000, **options))
    except (TException, OSError):
        raise LabError(f"cannot connect to {address}") from None


@contextlib.contextmanager
def scratch_table(gateway: HostPort, rows: Iterable[tuple[bytes, Cells]] = ()) -> Iterator[str]:
    """Make a table with one family, `f`, and remove it afterwards."""
    name = PREFIX + secrets.token_hex(4)
    with contextlib.ExitStack() as stack:
        with connect(gateway) as connection:
            with _uninterrupted():
                _create(gateway, connection, name)
                stack.callback(_remove, gateway, name)
            _load(connection.table(name), iter(rows))
        yield name


def _create(gateway: HostPort, connection: Any, name: str) -> None:
    try:
        connection.create_table(name, {"f": {"max_versions": 1, "block_cache_enabled": True}})
    except (TException, OSError) as error:
        needs = "an unframed, binary Thrift1 gateway that lets it create tables"
        raise LabError(f"this needs {needs}; {gateway} gave {error!r}") from None


def _step(rows: Iterator[tuple[bytes, Cells]]) -> Iterator[tuple[bytes, Cells]]:
    size = 0
    for key, cells in islice(rows, _STEP):
        yield key, cells
        if (size := size + sum(map(len, (*cells, *cells.values())))) >= _STEP_BYTES:
            return


def _load(table: Any, rows: Iterator[tuple[bytes, Cells]]) -> None:
    largest = 1
    while some := list(_step(rows)):
        largest = max(largest, *(sum(map(len, cells.values())) for _, cells in some))
        with _uninterrupted(), table.batch(batch_size=_STEP) as batch:
            for key, cells in some:
                batch.put(key, cells)
    # This brings whatever was flushed into the block cache.
    step = min(_STEP, 1 + _STEP_BYTES // largest)
    with contextlib.closing(table.scan(batch_size=step)) as scan:
        while True:
            with _uninterrupted():
                if not list(islice(scan, step)):
                    return


def _remove(gateway: HostPort, name: str) -> None:
    with _uninterrupted(), connect(gateway) as connection:
        connection.delete_table(name, disable=True)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off a first Ctrl-C or SIGTERM: HBase would finish a call that we walked away from."""
    held: list[int] = []

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def hold(number: int, frame: object) -> None:
        held.append(number)
        restore()

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in handlers:
        signal.signal(number, hold)
    try:
        yield
    finally:
        restore()
        if held:
            signal.raise_signal(held[0])
