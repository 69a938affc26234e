"""The IDLs of both services, as the hbase-thrift jar holds them."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import thriftpy2


class Idls(NamedTuple):
    one: Any  # the module that one.thrift loads as
    two: Any
    folder: Path


def load_idls(jars: Path, folder: Path) -> Idls:
    """The files are put in `folder`."""
    modules = []
    with zipfile.ZipFile(next(jars.glob("hbase-thrift-*.jar"))) as jar:
        for name, package in ("one", "thrift/Hbase"), ("two", "thrift2/hbase"):
            path = folder / f"{name}.thrift"
            path.write_bytes(jar.read(f"org/apache/hadoop/hbase/{package}.thrift"))
            modules.append(thriftpy2.load(str(path), f"{name}_thrift"))
    return Idls(modules[0], modules[1], folder)
