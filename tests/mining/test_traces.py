import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from palpatine.mining import traces
from palpatine.mining.traces import Access, TraceError
from tests.support import FIXTURES

PLAIN = "time,client,op,table,row,size\n1.5,7,get,t,é k,10\n2,7,put,t,007,\n"
EXPECTED = [Access(1.5, "7", False, b"t", "é k".encode(), 10), Access(2, "7", True, b"t", b"007")]


def read(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return list(traces.read(tmp_path / "t.csv"))


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
        gzip.compress(PLAIN.encode("utf-16"), mtime=0),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n\n")),
        PLAIN.replace(",", ";").replace("1.5", "1,5"),
        "Reads in May\n\n" + PLAIN.replace("time,client", "Time,CLIENT").replace("get", "GET"),
        PLAIN.replace("1.5", "1970-01-01T01:00:01.5+01:00").replace("\n2", "\n1970-01-01 00:00:02"),
        PLAIN.replace("\n2", "\ntime,client,op,table,row,size\n2"),
        PLAIN.replace("client,op,table,row", "Session ID,method,table_name,row_key"),
        PLAIN.replace("time", "Time (ms)").replace("1.5", "1500").replace("\n2", "\n2000"),
        "Row access log\n" + PLAIN,
        *(PLAIN.replace("get", op) for op in ("getRow", "scan", "scannerOpen", "exists", "READ")),
        *(PLAIN.replace("put", op) for op in ("increment", "mutateRow", "check_and_put", "UPDATE")),
        *(PLAIN.replace("007,", f"007,{nothing}") for nothing in ("NULL", r"\N", "N/A", "-")),
        PLAIN + "3,7,scan,t,,\n",
    ],
)
def test_traces_as_people_save_them_read_the_same(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_units_nulls_and_namespaces(tmp_path):
    text = (
        "ts,namespace,table,row,latency_ms\n20240301120000,ns,t,a,2\n1,default,t,a,NULL\n1,,t,a,1s"
    )
    assert [(a.time, a.table, a.latency) for a in read(tmp_path, text)] == [
        (1709294400, b"ns:t", 0.002),
        (1, b"t", None),
        (1, b"t", 1),
    ]


def test_an_ignored_column_is_named_with_what_is_assumed(tmp_path, caplog):
    assert len(read(tmp_path, "time,client,kind,table,row\n1,1,put,t,a")) == 1
    assert "t.csv:1: these columns are ignored: 'kind'. There is no `op`" in caplog.text


def test_only_the_row_is_needed(tmp_path):
    assert [(a.time, a.row) for a in read(tmp_path, "key\na\nb")] == [(0, b"a"), (0.001, b"b")]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "t.csv:1: found no header"),
        ("2026-03-01 12:00:00 INFO get row a1\n" * 3, "found no header"),
        ("12:00:00,120,INFO,row,a1\n12:00:00,121,INFO,row,a2\n", "found no header"),
        ("time one key a\ntime two key b\n", "found no header"),
        ("INFO,row,a1\nINFO,row,a2\n", "t.csv:2: found no header"),
        (PLAIN.encode("cp1252"), "t.csv:2: this is not UTF-8"),
        (PLAIN.replace("put", "frob"), "t.csv:3: the op 'frob'"),
        (PLAIN.replace("1.5", "01/02/2024"), "t.csv:2: '01/02/2024' is not a time"),
        (PLAIN.replace(",10", ',"1,000"'), "t.csv:2: the size '1,000'"),
        (PLAIN.replace(",10", ",1.000"), "t.csv:2: the size '1.000'"),
        (PLAIN.replace("é k", "a,b"), "t.csv:2: 7 fields"),
        (PLAIN.replace("007", ""), "t.csv:3: the row is empty"),
        ("row,version\na,2", "t.csv:2: this is trace format 2"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "gzip data is damaged"),
    ],
)
def test_a_bad_trace_names_its_line_and_cause(tmp_path, data, message):
    with pytest.raises(TraceError, match=message):
        read(tmp_path, data)


@given(st.binary(min_size=1) | st.text(' =+-@,"\\x0', min_size=1).map(str.encode))
def test_any_key_comes_back_and_stays_text(tmp_path, key):
    text = traces.lines([access := Access(1, "1", False, b"t", key, 5, "-f:a")])
    assert read(tmp_path, traces.HEADER + text) == [access]
    assert traces.as_text(key)[0] not in "=+-@"


def test_a_trace_of_format_1_opens():
    assert list(traces.read(FIXTURES / "format-1.trace.csv")) == [
        Access(1700000000, "1", False, b"ns:t", b"=sum(1)", 120, "f:a", 0.002),
        Access(1700000000.5, "2", True, b"t", b"a,\0\xff"),
    ]
