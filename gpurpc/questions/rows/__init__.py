"""The rows of an answer: their cells, names and shapes, and their form as a table."""
