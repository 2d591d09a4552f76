"""Distances under many failure sets at once, by one fixed schedule of min-plus steps."""
