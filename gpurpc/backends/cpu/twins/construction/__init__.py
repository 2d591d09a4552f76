"""Checking a family of subgraphs, and choosing subgraphs for the pairs that it misses."""
