"""Sampling a covering, querying it, and handing out its sets."""
