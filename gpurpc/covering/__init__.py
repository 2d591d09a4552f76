"""Replacement path coverings: their constructions, queries and verification."""
