#!/usr/bin/env bash
# Runs HBase and its gateway, and ends when either does.
set -euo pipefail
home=$(dirname "$0")
java=(java -cp "$home:$home/jars/*" -Dorg.apache.hbase.thirdparty.io.netty.tryReflectionSetAccessible=true)
for package in java.io java.nio sun.nio.ch java.lang java.lang.reflect jdk.internal.ref \
  jdk.internal.misc java.util java.util.concurrent sun.net.dns sun.net.util; do
  java+=("--add-opens=java.base/$package=ALL-UNNAMED")
done
# This Hadoop fills hbase-site.xml from Java's properties, and not from the environment.
java+=("-DDATA=$DATA" "-DFEED_PROXIES=$FEED_PROXIES" "-DFEED_REDIS=${FEED_REDIS:-}")
(umask 077 && echo "$FEED_SECRET" >"$DATA/feed.secret")
trap 'kill $(jobs -p) 2>/dev/null' EXIT
"${java[@]}" org.apache.hadoop.hbase.master.HMaster start &
"${java[@]}" org.apache.hadoop.hbase.thrift.ThriftServer -b "$BIND" -p "${PORT:-9090}" start &
wait -n
