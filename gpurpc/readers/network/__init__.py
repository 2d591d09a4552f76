"""From the records of any format to a graph."""
