"""Replaying a trace through the server's own code, and through yardsticks."""
