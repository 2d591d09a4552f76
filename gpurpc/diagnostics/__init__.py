"""Holding a GPU against the CPU: every kernel, and the three main uses."""
