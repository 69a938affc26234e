"""The row cache. It touches no socket and takes the time as an argument."""
