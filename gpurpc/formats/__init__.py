"""Files: the saved format, and readers for users' networks, scenarios and demands."""
