"""Hearing of changes that are made behind the proxy."""
