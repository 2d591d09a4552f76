"""The files that go with a network: scenarios, hazards, demands and sites."""
