"""A stand-in Thrift1 gateway, for the demo and for injecting faults. No figure comes from it."""
