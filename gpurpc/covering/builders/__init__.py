"""Running the methods that read pairs: their budgets, progress, clusters and checkpoints."""
