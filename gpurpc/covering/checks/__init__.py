"""Finding the queries that a flat family does not serve."""
