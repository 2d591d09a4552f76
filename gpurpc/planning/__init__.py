"""What planners ask of a network, from their files to tables, maps and reports."""
