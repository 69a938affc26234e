"""Typed settings and the loader of the YAML file."""
