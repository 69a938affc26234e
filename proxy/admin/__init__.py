"""The admin port: metrics, health, purge, and what the proxy has learned."""
