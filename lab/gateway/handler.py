"""The Thrift1 methods that happybase calls, and their plainer forms. Filters are not supported."""

import itertools
from collections.abc import Iterator
from typing import Any

import happybase.connection

from palpatine.config.names import canonical_table

from .store import LATEST, NoSuchFamily, Table

# happybase loads its IDL under this name when it is imported.
idl: Any = __import__("Hbase_thrift")
SERVICE = happybase.connection.Hbase

Names = list[bytes] | None


def _failure(name: str, detail: bytes) -> Exception:
    error: Exception = idl.IOError(f"org.apache.hadoop.hbase.{name}: {detail!r}")
    return error


class Handler:
    """Each method is named as in the IDL. The server calls one at a time."""

    def __init__(self, tables: dict[bytes, Table]) -> None:
        self.tables = tables
        self.scanners: dict[int, Iterator[Any]] = {}
        self._scanner_ids = itertools.count()

    def call(self, name: str, arguments: list[Any]) -> Any:
        if not hasattr(self, name):
            raise idl.IOError(f"the embedded gateway does not implement {name}")
        try:
            return getattr(self, name)(*arguments)
        except NoSuchFamily as error:
            raise _failure("regionserver.NoSuchColumnFamilyException", error.args[0]) from None

    def _table(self, name: bytes, enabled: bool | None = True) -> Table:
        table = self.tables.get(canonical_table(name))
        if table is None:
            raise _failure("TableNotFoundException", name)
        if enabled is not None and table.enabled != enabled:
            raise _failure(f"TableNot{'Enabled' if enabled else 'Disabled'}Exception", name)
        return table

    def getTableNames(self) -> list[bytes]:
        return sorted(self.tables)

    def createTable(self, name: bytes, descriptors: list[Any]) -> None:
        if canonical_table(name) in self.tables:
            raise idl.AlreadyExists("table name already in use")
        self.tables[canonical_table(name)] = Table({d.name.rstrip(b":"): d for d in descriptors})

    def deleteTable(self, name: bytes) -> None:
        self._table(name, enabled=False)
        del self.tables[canonical_table(name)]

    def enableTable(self, name: bytes) -> None:
        self._table(name, enabled=False).enabled = True

    def disableTable(self, name: bytes) -> None:
        self._table(name).enabled = False

    def isTableEnabled(self, name: bytes) -> bool:
        return self._table(name, None).enabled

    def compact(self, name: bytes) -> None:
        self._table(name, None)

    majorCompact = compact

    def getColumnDescriptors(self, name: bytes) -> dict[bytes, Any]:
        return {family + b":": d for family, d in sorted(self._table(name, None).families.items())}

    def getTableRegions(self, name: bytes) -> list[Any]:
        self._table(name, None)
        return [idl.TRegionInfo(b"", b"", 1, name + b",,1", 1, b"localhost", 0)]

    def getVerTs(
        self, name: bytes, row: bytes, column: bytes, before: int, versions: int, _: Any = None
    ) -> list[Any]:
        found = self._table(name).read(row, [column], before, versions)
        return [idl.TCell(value, stamp) for cells in found.values() for stamp, value in cells]

    def getVer(self, name: bytes, row: bytes, column: bytes, versions: int, _: Any) -> list[Any]:
        return self.getVerTs(name, row, column, LATEST, versions)

    def get(self, name: bytes, row: bytes, column: bytes, _: Any) -> list[Any]:
        return self.getVerTs(name, row, column, LATEST, 1)

    def getRowsWithColumnsTs(
        self, name: bytes, rows: list[bytes], columns: Names, before: int, _: Any = None
    ) -> list[Any]:
        table, results = self._table(name), []
        for row in rows:
            if not row:
                raise ValueError("Row length is 0")
            found = table.read(row, columns, before).items()
            cells = {b":".join(column): idl.TCell(v[0][1], v[0][0]) for column, v in found}
            if cells:
                results.append(idl.TRowResult(row, cells))
        return results

    def getRowsWithColumns(self, name: bytes, rows: Any, columns: Names, _: Any) -> list[Any]:
        return self.getRowsWithColumnsTs(name, rows, columns, LATEST)

    def getRows(self, name: bytes, rows: list[bytes], _: Any) -> list[Any]:
        return self.getRowsWithColumnsTs(name, rows, None, LATEST)

    def getRowWithColumnsTs(self, name: bytes, row: bytes, *rest: Any) -> list[Any]:
        return self.getRowsWithColumnsTs(name, [row], *rest)

    def getRowWithColumns(self, name: bytes, row: bytes, columns: Names, _: Any) -> list[Any]:
        return self.getRowsWithColumnsTs(name, [row], columns, LATEST)

    def getRow(self, name: bytes, row: bytes, _: Any) -> list[Any]:
        return self.getRowsWithColumnsTs(name, [row], None, LATEST)

    def mutateRowsTs(self, name: bytes, batches: list[Any], stamp: int, _: Any = None) -> None:
        table = self._table(name)
        stamp = table.now() if stamp == LATEST else stamp
        for batch in batches:
            for change in batch.mutations:
                if change.isDelete:
                    table.delete(batch.row, change.column, stamp)
                else:
                    table.put(batch.row, change.column, change.value or b"", stamp)

    def mutateRows(self, name: bytes, batches: list[Any], _: Any) -> None:
        self.mutateRowsTs(name, batches, LATEST)

    def mutateRow(self, name: bytes, row: bytes, changes: list[Any], _: Any) -> None:
        self.mutateRowsTs(name, [idl.BatchMutation(row, changes)], LATEST)

    def atomicIncrement(self, name: bytes, row: bytes, column: bytes, amount: int) -> int:
        old = self.getVerTs(name, row, column, LATEST, 1)
        total = amount + (int.from_bytes(old[0].value, signed=True) if old else 0)
        self._table(name).put(row, column, total.to_bytes(8, signed=True), self._table(name).now())
        return total

    def increment(self, change: Any) -> None:
        self.atomicIncrement(change.table, change.row, change.column, change.ammount)

    def scannerOpenWithScan(self, name: bytes, scan: Any, _: Any) -> int:
        if scan.filterString or scan.batchSize:
            raise idl.IOError("the embedded gateway has no filters or scan batching")
        start, stop = scan.startRow or b"", scan.stopRow or b""
        keys = sorted(self._table(name).rows, reverse=bool(scan.reversed))
        if scan.reversed:
            keys = [key for key in keys if (not start or key <= start) and key > stop]
        else:
            keys = [key for key in keys if key >= start and (not stop or key < stop)]
        results = self.getRowsWithColumnsTs(name, keys, scan.columns, scan.timestamp or LATEST)
        for result in results if scan.sortColumns else ():
            result.sortedColumns = [idl.TColumn(*pair) for pair in result.columns.items()]
            result.columns = None
        self.scanners[scanner_id := next(self._scanner_ids)] = iter(results)
        return scanner_id

    def scannerGetList(self, scanner_id: int, count: int) -> list[Any]:
        if scanner_id not in self.scanners:
            raise idl.IllegalArgument("scanner ID is invalid")
        return list(itertools.islice(self.scanners[scanner_id], count))

    def scannerClose(self, scanner_id: int) -> None:
        self.scannerGetList(scanner_id, 0)
        del self.scanners[scanner_id]
