"""Scans: the ids that clients hold, the scanners behind them, and reading through the cache."""
