"""Which tables, key prefixes or rows are read together, from recorded traces."""
