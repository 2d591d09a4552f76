"""Our own files: their container, the saved graph, and checkpoints."""
