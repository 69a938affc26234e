"""What each method of the two services does, and in which fields it names its rows.

This is all that the proxy knows of HBase's IDLs, and a test holds it to them.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Literal, TypeVar

from .layout import (
    ATTRIBUTES,
    ITEM,
    ITEMS,
    ROW,
    TABLE,
    Layout,
    Spec,
    list_of,
    map_of,
    struct_of,
    text,
)

T = TypeVar("T")
Path = tuple[int, ...]  # of field ids
Form = Literal["row", "cells", "exists", "range", "prefix"]
Fields = dict[int, Spec]


@dataclass(frozen=True)
class Read:
    """Table in field 1, row or rows in field 2. The other ids are Thrift1's."""

    form: Form
    many: bool = False
    columns: int | None = None
    timestamp: int | None = None
    versions: int | None = None
    attributes: int | None = None


@dataclass(frozen=True)
class RowWrite:
    """Its layout marks its tables, rows and attributes. Each item has a table of its own."""

    deferred: bool = False  # The gateway may reply before it applies the write.


@dataclass(frozen=True)
class TableWrite:
    table: Path = (1,)
    qualified: bool = False  # The name is a struct of namespace and qualifier.
    or_region: bool = False


class Plain(Enum):
    QUERY = "changes nothing, so it may be sent again"
    COMMAND = "changes no row"
    GLOBAL = "may change what any read returns"
    SCAN_OPEN = "returns a scanner id"
    SCAN_ONCE = "returns the rows of a scan, and leaves no scanner"
    SCAN_FETCH = "takes a scanner id in field 1"
    SCAN_CLOSE = "ends the scanner in field 1"


Method = Read | RowWrite | TableWrite | Plain


class Service:
    def __init__(
        self, name: str, number: int, methods: dict[bytes, Method], fields: dict[bytes, Fields]
    ) -> None:
        """`number` is as getThriftServerType reports it. `fields` has the calls that need any."""
        self.name, self.number, self.methods = name, number, methods
        self.layouts = {name: Layout(struct_of(fields.get(name, {}))) for name in methods}
        for method_name, layout in self.layouts.items():
            layout.service, layout.method = self, methods[method_name]


def _table(groups: dict[str, T]) -> dict[bytes, T]:
    return {name.encode(): value for names, value in groups.items() for name in names.split()}


_TABLE, _ROW, _TEXTS, _STRUCTS = text(TABLE), text(ROW), list_of(text()), list_of(struct_of({}))
_PAIRS, _ATTRIBUTES = map_of(text()), map_of(text(), ATTRIBUTES)


# These declare no exception, so an error must reach their callers as Thrift's own.
UNDECLARED = (b"getThriftServerType", b"getClusterId")

_SHARED: dict[str, Method] = {
    "getThriftServerType getClusterId isTableEnabled": Plain.QUERY,
    "grant revoke": Plain.GLOBAL,
}

_ONE_ROW = {1: _TABLE, 2: _ROW}
_ROWS, _BATCHES = list_of(_ROW, ITEMS), list_of(struct_of({1: _ROW, 2: _STRUCTS}))

THRIFT1 = Service(
    "Thrift1",
    1,
    _table(
        {
            **_SHARED,
            "get": Read("cells", columns=3, attributes=4),
            "getVer": Read("cells", columns=3, versions=4, attributes=5),
            "getVerTs": Read("cells", columns=3, timestamp=4, versions=5, attributes=6),
            "getRow": Read("row", attributes=3),
            "getRowTs": Read("row", timestamp=3, attributes=4),
            "getRowWithColumns": Read("row", columns=3, attributes=4),
            "getRowWithColumnsTs": Read("row", columns=3, timestamp=4, attributes=5),
            "getRows": Read("row", True, attributes=3),
            "getRowsTs": Read("row", True, timestamp=3, attributes=4),
            "getRowsWithColumns": Read("row", True, columns=3, attributes=4),
            "getRowsWithColumnsTs": Read("row", True, columns=3, timestamp=4, attributes=5),
            "mutateRow mutateRowTs mutateRows mutateRowsTs checkAndPut atomicIncrement append "
            "deleteAll deleteAllTs deleteAllRow deleteAllRowTs": RowWrite(),
            "increment incrementRows": RowWrite(deferred=True),
            "createTable deleteTable enableTable disableTable": TableWrite(),
            "compact majorCompact": TableWrite(or_region=True),
            "scannerOpenWithScan scannerOpen scannerOpenTs scannerOpenWithStop "
            "scannerOpenWithStopTs scannerOpenWithPrefix": Plain.SCAN_OPEN,
            "scannerGet scannerGetList": Plain.SCAN_FETCH,
            "scannerClose": Plain.SCAN_CLOSE,
            "getTableNames getTableNamesWithIsTableEnabled getColumnDescriptors getTableRegions "
            "getRegionInfo getRowOrBefore": Plain.QUERY,
        }
    ),
    _table(
        {
            "get getRowTs": {2: _ROW, 4: _PAIRS},
            "getVer": {2: _ROW, 5: _PAIRS},
            "getVerTs": {2: _ROW, 6: _PAIRS},
            "getRow": {2: _ROW, 3: _PAIRS},
            "getRowWithColumns": {2: _ROW, 3: _TEXTS, 4: _PAIRS},
            "getRowWithColumnsTs": {2: _ROW, 3: _TEXTS, 5: _PAIRS},
            "getRows": {2: _ROWS, 3: _PAIRS},
            "getRowsTs": {2: _ROWS, 4: _PAIRS},
            "getRowsWithColumns": {2: _ROWS, 3: _TEXTS, 4: _PAIRS},
            "getRowsWithColumnsTs": {2: _ROWS, 3: _TEXTS, 5: _PAIRS},
            "mutateRow": {**_ONE_ROW, 3: _STRUCTS, 4: _ATTRIBUTES},
            "mutateRowTs": {**_ONE_ROW, 3: _STRUCTS, 5: _ATTRIBUTES},
            "mutateRows": {1: _TABLE, 2: _BATCHES, 3: _ATTRIBUTES},
            "mutateRowsTs": {1: _TABLE, 2: _BATCHES, 4: _ATTRIBUTES},
            "checkAndPut": {**_ONE_ROW, 7: _ATTRIBUTES},
            "atomicIncrement": _ONE_ROW,
            "deleteAllRow": {**_ONE_ROW, 3: _ATTRIBUTES},
            "deleteAll deleteAllRowTs": {**_ONE_ROW, 4: _ATTRIBUTES},
            "deleteAllTs": {**_ONE_ROW, 5: _ATTRIBUTES},
            "append": {1: struct_of({**_ONE_ROW, 3: _TEXTS, 4: _TEXTS}, ITEM)},
            "increment": {1: struct_of(_ONE_ROW, ITEM)},
            "incrementRows": {1: list_of(struct_of(_ONE_ROW, ITEM))},
            "createTable": {2: _STRUCTS},
            "scannerOpenWithScan": {2: struct_of({4: _TEXTS}), 3: _PAIRS},
            "scannerOpen scannerOpenWithPrefix": {3: _TEXTS, 4: _PAIRS},
            "scannerOpenTs": {3: _TEXTS, 5: _PAIRS},
            "scannerOpenWithStop": {4: _TEXTS, 5: _PAIRS},
            "scannerOpenWithStopTs": {4: _TEXTS, 6: _PAIRS},
        }
    ),
)


def _change(attributes: int) -> Spec:
    return struct_of({1: _ROW, 2: _STRUCTS, attributes: _ATTRIBUTES})


_LABELS = struct_of({1: _TEXTS})
_GET = {1: _ROW, 2: _STRUCTS, 7: _PAIRS, 8: _LABELS}
_SCAN = struct_of({3: _STRUCTS, 9: _PAIRS, 10: _LABELS, 13: map_of(struct_of({}))})
_PUT, _DELETE = _change(5), _change(6)
_MUTATIONS = struct_of({1: _ROW, 2: list_of(struct_of({1: _PUT, 2: _DELETE})._replace(union=True))})
_FAMILY = struct_of({2: _PAIRS, 3: _PAIRS})
_DESCRIPTOR = struct_of({2: list_of(_FAMILY), 3: _PAIRS})

THRIFT2 = Service(
    "Thrift2",
    2,
    _table(
        {
            **_SHARED,
            "get": Read("row"),
            "getMultiple": Read("row", True),
            "exists": Read("exists"),
            "existsAll": Read("exists", True),
            "put putMultiple deleteSingle deleteMultiple increment append mutateRow checkAndPut "
            "checkAndDelete checkAndMutate": RowWrite(),
            "deleteTable truncateTable enableTable disableTable addColumnFamily "
            "deleteColumnFamily modifyColumnFamily": TableWrite(qualified=True),
            "createTable modifyTable": TableWrite((1, 1), qualified=True),
            "openScanner": Plain.SCAN_OPEN,
            "getScannerRows": Plain.SCAN_FETCH,
            "closeScanner": Plain.SCAN_CLOSE,
            "createNamespace modifyNamespace deleteNamespace clearSlowLogResponses": Plain.COMMAND,
            "getScannerResults": Plain.SCAN_ONCE,
            "tableExists isTableDisabled isTableAvailable "
            "isTableAvailableWithSplit getTableDescriptor getTableDescriptors "
            "getTableDescriptorsByPattern getTableDescriptorsByNamespace getTableNamesByPattern "
            "getTableNamesByNamespace getNamespaceDescriptor listNamespaceDescriptors "
            "listNamespaces getRegionLocation getAllRegionLocations "
            "getSlowLogResponses": Plain.QUERY,
        }
    ),
    _table(
        {
            "get exists": {2: struct_of(_GET)},
            "getMultiple existsAll": {2: list_of(struct_of(_GET, ITEM), ITEMS)},
            "put": {1: _TABLE, 2: _PUT},
            "putMultiple": {1: _TABLE, 2: list_of(_PUT)},
            "deleteSingle": {1: _TABLE, 2: _DELETE},
            "deleteMultiple": {1: _TABLE, 2: list_of(_DELETE)},
            "increment": {1: _TABLE, 2: _change(4)},
            "append": {1: _TABLE, 2: _change(3)},
            "mutateRow": {1: _TABLE, 2: _MUTATIONS},
            "checkAndPut": {**_ONE_ROW, 6: _PUT},
            "checkAndDelete": {**_ONE_ROW, 6: _DELETE},
            "checkAndMutate": {**_ONE_ROW, 7: _MUTATIONS},
            "openScanner getScannerResults": {2: _SCAN},
            "createTable": {1: _DESCRIPTOR, 2: _TEXTS},
            "modifyTable": {1: _DESCRIPTOR},
            "addColumnFamily modifyColumnFamily": {2: _FAMILY},
            "createNamespace modifyNamespace": {1: struct_of({2: _PAIRS})},
            "getTableDescriptors": {1: _STRUCTS},
            "isTableAvailableWithSplit": {2: _TEXTS},
        }
    ),
)

# A gateway that wants credentials will not tell the proxy its service. Nothing is cached from it,
# and these are the methods that can be told by name alone.
UNIDENTIFIED = Service(
    "unidentified",
    0,
    {
        name: method
        for name, method in (THRIFT1.methods | THRIFT2.methods).items()
        if isinstance(method, Plain)
    },
    {},
)
