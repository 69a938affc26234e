"""Learning which reads follow which, and deciding what to prefetch."""
