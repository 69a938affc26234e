"""The command line with fill tokens broken, to show that the chaos run would notice."""

from importlib import import_module

from palpatine.cache.table import Table

if __name__ == "__main__":
    Table.void = lambda self, row: None  # type: ignore[method-assign]
    import_module("palpatine.cli.__main__")
