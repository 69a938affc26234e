"""What each method of the two services does, and in which fields it names its rows.

This is all that the proxy knows of HBase's IDLs. A path is a run of field ids; it passes through
a list by visiting every item.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

Path = tuple[int, ...]
Form = Literal["row", "cells", "exists", "range", "prefix"]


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
    """`table`, `rows` and `attributes` start from each struct at `each`."""

    rows: tuple[Path, ...]
    attributes: Path | None = None
    table: Path = (1,)
    each: Path = ()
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


@dataclass(frozen=True, eq=False)
class Service:
    name: str
    number: int  # as getThriftServerType reports it
    methods: dict[bytes, Method]


def _table(groups: dict[str, Method]) -> dict[bytes, Method]:
    return {name.encode(): method for names, method in groups.items() for name in names.split()}


# These declare no exception, so an error must reach their callers as Thrift's own.
UNDECLARED = (b"getThriftServerType", b"getClusterId")

_SHARED: dict[str, Method] = {
    "getThriftServerType getClusterId isTableEnabled": Plain.QUERY,
    "grant revoke": Plain.GLOBAL,
}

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
            "mutateRow": RowWrite(((2,),), (4,)),
            "mutateRowTs": RowWrite(((2,),), (5,)),
            "mutateRows": RowWrite(((2, 1),), (3,)),
            "mutateRowsTs": RowWrite(((2, 1),), (4,)),
            "checkAndPut": RowWrite(((2,),), (7,)),
            "atomicIncrement deleteAll deleteAllTs deleteAllRow deleteAllRowTs": RowWrite(((2,),)),
            "append": RowWrite(((2,),), each=(1,)),
            "increment incrementRows": RowWrite(((2,),), each=(1,), deferred=True),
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
)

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
            "put putMultiple": RowWrite(((2, 1),), (2, 5)),
            "deleteSingle deleteMultiple": RowWrite(((2, 1),)),
            "increment": RowWrite(((2, 1),), (2, 4)),
            "append": RowWrite(((2, 1),), (2, 3)),
            "mutateRow": RowWrite(((2, 1),), (2, 2, 1, 5)),
            "checkAndPut": RowWrite(((2,), (6, 1)), (6, 5)),
            "checkAndDelete": RowWrite(((2,), (6, 1))),
            "checkAndMutate": RowWrite(((2,), (7, 1)), (7, 2, 1, 5)),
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
)
