"""What an answer holds: its rows, their names and shapes, and what a picture shows of it."""
