"""Searches, shortest-path trees, their repair, and the walk over all replacement paths."""
