"""Shapes and coordinate systems in users' files, and where their lines and points meet."""
