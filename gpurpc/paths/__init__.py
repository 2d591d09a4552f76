"""Shortest paths under failures: searches, and the walk over all replacement paths."""
