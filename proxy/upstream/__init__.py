"""Connections to the HBase Thrift gateways."""
