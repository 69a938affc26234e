"""The life of a read, a write and a scan."""
