"""The jar is compiled against a recent HBase, and must link with the oldest that it supports."""

import subprocess
import zipfile
from pathlib import Path

from palpatine.lab.hbase import coprocessor
from palpatine.lab.hbase.cluster import OLDEST_VERSION, server_jars


def test_only_the_hooks_of_strict_tables_need_more_than_hbase_2_0_has(jars):
    jar = coprocessor.build()
    with zipfile.ZipFile(jar) as archive:
        files = [name for name in archive.namelist() if name.endswith(".class")]
    classes = [name.removesuffix(".class").replace("/", ".") for name in files]
    classpath = f"{jar}:{server_jars(jars, OLDEST_VERSION)}/*"
    command = ["java", "-cp", classpath, Path(__file__).with_name("Linkage.java"), *classes]
    said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert {line.split()[0] for line in said.splitlines()} == {"palpatine.StrictHooks"}, said
