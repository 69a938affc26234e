"""Helpers for sockets and the event loop."""
