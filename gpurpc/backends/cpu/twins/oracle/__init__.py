"""Distances and what failures do to them, for the oracle and its analyses."""
