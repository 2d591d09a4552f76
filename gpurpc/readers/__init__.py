"""Reading the networks, scenarios, pairs and demands in users' files."""
