"""Thrift bytes to calls and back, with no I/O."""
