"""How this copy of Palpatine was built."""

from ..front import client

COMPILED = not client.__file__.endswith(".py")
