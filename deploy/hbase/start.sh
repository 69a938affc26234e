#!/usr/bin/env bash
# Runs HBase and its gateway, and ends when either does.
set -euo pipefail
home=$(dirname "$0")
java=(java -cp "$home:$home/jars/*" -Dorg.apache.hbase.thirdparty.io.netty.tryReflectionSetAccessible=true)
for package in java.io java.nio sun.nio.ch java.lang java.lang.reflect jdk.internal.ref \
  jdk.internal.misc java.util java.util.concurrent sun.net.dns sun.net.util; do
  java+=("--add-opens=java.base/$package=ALL-UNNAMED")
done
trap 'jobs -p | xargs -r kill' EXIT
"${java[@]}" org.apache.hadoop.hbase.master.HMaster start &
"${java[@]}" org.apache.hadoop.hbase.thrift.ThriftServer -b "$BIND" -p "${PORT:-9090}" start &
wait -n
