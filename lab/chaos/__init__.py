"""Concurrent clients on real HBase while things break, and a check of all that they saw."""
