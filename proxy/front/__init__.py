"""Clients' connections: sockets, HTTP and SASL."""
