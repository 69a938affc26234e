"""The server: client connections, gateways, and the read, write and prefetch paths."""
