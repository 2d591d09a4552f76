"""Choosing the links to keep open that save the most loss for a budget."""
