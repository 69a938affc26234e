"""The links to the miner and to trace files."""
