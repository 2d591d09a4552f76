"""What a question is about: its network, sites, scenarios, and what counts."""
