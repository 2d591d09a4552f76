"""What planners ask of a network: one module and one function for each command."""
