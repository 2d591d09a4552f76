"""Benchmarks: ratios to peers in the same run. `python -m bench --help` lists them."""
