"""How the sets of a covering are chosen."""
