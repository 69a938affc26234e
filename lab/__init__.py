"""Tools around the product: the simulator, benchmarks, the demo and local HBase."""


class LabError(Exception):
    """Something that the lab needs is missing, or did not start."""
