"""Answers for all failure sets at once, from one walk over the replacement paths."""
