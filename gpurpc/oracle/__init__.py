"""Exact distances under failures, from a covering's tables or by search."""
