"""What the `adaptive` heuristic learns: sequences of exact keys, and templates for new ones."""
