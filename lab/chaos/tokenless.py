"""The command line with fill tokens broken, to show that the chaos run would notice."""

from importlib import import_module

if __name__ == "__main__":
    import_module("palpatine.lab.uncompiled.sitecustomize")  # A compiled class cannot be patched.
    import_module("palpatine.cache.table").Table.void = lambda self, row: None
    import_module("palpatine.cli.__main__")
