"""Where traffic goes under failures, if each node splits it equally over its shortest paths."""
